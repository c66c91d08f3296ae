"""The estimator of Aeberhard et al. (2020): each log-density passes through a ρ function."""
