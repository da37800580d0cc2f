"""Models, distributions and their properties. Private."""
