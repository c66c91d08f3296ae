"""An existing TMB template as a model for `rs.fit`.

The template's text is read (`template`), its density calls are instrumented (`instrument`), and a worker
runs it (`inspection`) to learn which of them are terms of the nll, what each depends on (`dependence`), and
so what it is the density of (`kinds`). Replicates come from its SIMULATE blocks (`simulation`, `trials`) or
from those densities (`sampler`).
"""

from robssm.wrapping.wrapper import wrap

__all__ = ["wrap"]
