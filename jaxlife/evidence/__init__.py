"""What a paper on a new distribution holds: the checks of the model, its study and its fits."""
