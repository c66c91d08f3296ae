"""Stage 5: draw samples, from the template's SIMULATE blocks or from its densities."""
