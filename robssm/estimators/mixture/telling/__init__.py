"""What the default fit tells of its explanations: the events, their effects, and the warnings."""
