"""Replicates, the bias correction, the sandwich and influence, for any estimator."""
