"""Lifetime data, the likelihood and its maximisation. Private."""
