"""A whole fit, from options to an `Estimate`, and the check of the kernel against TMB."""
