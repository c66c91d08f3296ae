"""Open the files that `fit.save` writes."""

from robssm.saved.reading import load

__all__ = ["load"]
