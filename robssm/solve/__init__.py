"""Optimisers, boundaries and the verdict on convergence. It knows nothing of robustness."""
