"""The plain result of a fit, its tables, and its summary."""
