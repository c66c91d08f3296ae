"""Stage 6: try the stages before on a template, and choose the groups of terms that are made robust."""
