"""Robust estimation of state space models."""
