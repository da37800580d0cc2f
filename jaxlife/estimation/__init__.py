"""From a model and samples to estimates with a verdict. Private."""
