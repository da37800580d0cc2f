"""Running traced programs in NumPy, with nothing compiled."""
