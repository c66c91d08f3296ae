"""Stage 7: the template as a `Problem` with an engine, the tables of its fit, and its saved form."""
