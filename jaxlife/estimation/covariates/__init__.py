"""A model with covariates: its slots, its design, and the origin of its columns. Private."""
