"""Posteriors: priors, one sampler for single data sets and for studies, and what it gives."""
