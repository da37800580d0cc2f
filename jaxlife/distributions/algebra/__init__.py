"""Rewriting a formula so that floats keep its digits in both tails. Private."""
