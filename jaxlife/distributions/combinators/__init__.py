"""Ways to make a model out of other models. Private."""
