"""The estimator: ML, Step 1, tuning, the correction and the covariance. It knows only the engine interface."""
