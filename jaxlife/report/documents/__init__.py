"""Whole documents, as one HTML page or as LaTeX."""
