"""An existing TMB template as a model for `rs.fit`.

The template's text is read (`template`), its density calls are instrumented (`instrument`), and a worker
runs it to learn which of them are terms of the nll (`inspection`) and what it simulates (`simulation`).
"""

from robssm.wrapping.model import wrap

__all__ = ["wrap"]
