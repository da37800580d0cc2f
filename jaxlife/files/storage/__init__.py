"""Saved results. Private."""
