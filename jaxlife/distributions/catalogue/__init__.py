"""The built-in baselines, generators and named models. Private."""
