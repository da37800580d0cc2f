"""A dossier as a page and a paper."""
