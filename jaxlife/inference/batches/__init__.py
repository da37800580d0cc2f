"""Many samples at once: their fits, limits, distances and rankings."""
