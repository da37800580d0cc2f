"""Lifetime data, as users give them and as rows of many samples. Private."""
