"""Fits with covariates: their arguments, predictions, effects and residuals. Private."""
