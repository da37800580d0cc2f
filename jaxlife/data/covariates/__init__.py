"""Tables of covariates, and the formulas that make a design matrix of them. Private."""
