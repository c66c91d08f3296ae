"""An existing TMB template as a model for `rs.fit`.

`wrapper.wrap` takes it through the stages, which are the sub-packages in this order: `source`, `data`,
`evaluation`, `terms`, `replicates`, `review` and `fitting`. Each imports only from those before it.
"""

from robssm.wrapping.wrapper import wrap

__all__ = ["wrap"]
