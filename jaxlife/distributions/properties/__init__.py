"""Moments, the mode and other figures of a whole distribution. Private."""
