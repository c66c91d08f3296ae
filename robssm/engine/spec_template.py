"""A spec model's TMB template with its inputs. It holds no tables, so its worker need not import pandas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from robssm.engine.interface import Engine, EngineMaker
from robssm.engine.priors import with_priors
from robssm.spec.anonymous import anonymous
from robssm.spec.program import Program


@dataclass(frozen=True, eq=False)
class SpecTemplate(EngineMaker):
    key: str
    program: Program
    data: dict[str, Any]
    parameters: dict[str, Any]

    def make_engine(self, kind: str) -> Engine:
        from robssm.build.tmb_library import build_program
        from robssm.engine.tmb import TmbEngine

        library = build_program(anonymous(self.program))
        random = "states" if self.program.states else None
        return with_priors(TmbEngine(library, self.data, self.parameters, random), self.program)
