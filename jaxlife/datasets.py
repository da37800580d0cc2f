"""The data sets of the five papers: `names()`, `load(name)` and `source(name)`."""

from jaxlife.files.bundled import load, names, source

__all__ = ["load", "names", "source"]
