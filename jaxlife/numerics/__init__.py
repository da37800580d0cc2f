"""Numerical building blocks that know nothing of lifetimes. Private."""
