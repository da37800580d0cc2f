"""Lifetimes from text files and workbooks. Private."""
