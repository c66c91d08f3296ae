"""What a user writes: formulas, distributions and the `Model`, which `freeze` turns into a `Program`."""
