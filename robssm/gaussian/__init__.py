"""The normal approximation of a model's states: its linearisation, Kalman steps and covariance.

The *window* at a time holds that time's states and then the earlier ones, back to the longest lag.
"""
