"""The states given the past alone, and new records with the parameters held. NumPy does all the work."""
