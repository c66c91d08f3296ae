"""Stage 4: what each term of the nll depends on, and so which data cell or state it is the density of."""
