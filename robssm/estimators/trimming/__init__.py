"""The default estimator: each term counts in full, or is left out at a price."""
