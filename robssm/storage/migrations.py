"""A fit or an update that an earlier release saved, brought to the present version of the format.

Version 2 only added fields to version 1, and the reader does without those.
"""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import Problem
from robssm.filtering.beam import Beam
from robssm.filtering.settings import usual_settings
from robssm.filtering.tracker import problem_at
from robssm.findings import note, warning
from robssm.spec.data.dataset import Dataset, active_terms
from robssm.spec.program import Program
from robssm.storage.tables import Fields
from robssm.storage.writer import finding_fields

SAVED_WARNING, SAVED_NOTE = warning("saved_warning", "{text}"), note("saved_note", "{text}")


def migrated(fields: Fields, problem: Problem) -> Fields:
    return _from_version_2(fields, problem) if fields["version"] <= 2 else fields


def _from_version_2(fields: Fields, problem: Problem) -> Fields:
    """Version 3 has findings for texts, the weights that were used, and a tuned c apart from the paper's."""
    options = fields["options"]
    c, held_c = (None, options["c"]) if options["relative_c"] else (options["c"], None)

    def estimate(own: Fields) -> Fields:
        used = own["weights"]
        if used.shape != problem.slots.active.shape:
            raise ValueError("the size of its weights does not match its model")
        if options["rho"] is None:  # a term was left out if it showed a weight under 0.5, and else kept whole
            used = 1.0 * (problem.slots.active & ~(used < 0.5))
        elif c is None:  # a tuned ρ left out the gross errors
            used = np.where((used < 0.05) & ~problem.slots.of_states, 0.0, used)
        findings = [SAVED_WARNING(text=text) for text in own.get("warnings", ())]
        findings += [SAVED_NOTE(text=text) for text in own["notes"]]
        added = {"used_weights": used, "findings": list(map(finding_fields, findings)), "extra_tables": {}}
        return own | added | {"ml": own["ml"] and estimate(own["ml"])}

    return fields | {
        "options": options | {"c": c, "held_c": held_c},
        "estimate": estimate(fields["estimate"]),
    }


def migrated_update(fields: Fields, version: int, program: Program, recent: Dataset) -> Fields:
    """Version 2 had a price for each term's errors, and explanations without regimes or offsets.

    Its explanations keep their probabilities, and go on at the usual rates with no event under way.
    """
    if version > 2:
        return fields
    old, theta = fields["beam"], fields["theta"]
    mass = np.exp(old["log_mass"] - old["log_mass"].max())
    beam = Beam.calm(mass / mass.sum(), old["mean"], old["covariance"], old["weights"], len(program.series))
    problem = problem_at(program, theta, recent, beam.mean[0])
    path = problem.path(theta, problem.state_start)
    settings = usual_settings(path, active_terms(program, recent), np.isfinite(fields["prices"]))
    return fields | {"beam": vars(beam), "chances": settings.chances, "units": settings.units}
