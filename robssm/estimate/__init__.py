"""The estimator: ML, Step 1, tuning, correction and covariance. It knows only the engine interface."""
