"""Simulation studies. Private."""
