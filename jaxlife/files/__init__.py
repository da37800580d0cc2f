"""Reading data, and saving and loading results. Private."""
