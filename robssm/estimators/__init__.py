"""ML, the paper's ρ and the default, each behind the interface of `estimator.py`."""
