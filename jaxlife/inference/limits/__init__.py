"""Confidence limits by Wald's method, the delta method and profiles. Private."""
