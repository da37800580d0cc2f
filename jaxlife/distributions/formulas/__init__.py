"""Models from text, and from users' own functions. Private."""
