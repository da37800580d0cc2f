"""Samples like the data, and their refits. Private."""
