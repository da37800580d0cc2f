"""Many Newton climbs at once, laid out for XLA. Private."""
