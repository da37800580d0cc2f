"""Fit results, intervals, tests and rankings. Private."""
