"""The default estimator: any term may be disturbed, and the fit averages over the explanations."""
