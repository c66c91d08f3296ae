"""Figures of a result. Importing any of these modules imports matplotlib."""
