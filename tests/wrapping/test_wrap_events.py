"""Events and trusted records of a wrapped template."""

import numpy as np

import robssm as rs
from robssm.fitting.trust import trusted_slots
from robssm.wrapping.model import problem_of


def test_a_cell_can_be_trusted_by_its_label_or_its_time(wrap_level):
    model = wrap_level()
    problem = problem_of(model)
    masks = [trusted_slots(problem, [text]) for text in ("y[30]", "y@30", "@30")]
    for mask in masks:
        assert [problem.describer.slot_label(k) for k in np.flatnonzero(mask)] == ["y[30]"]
    fit = rs.fit(model, correction="none", jobs=1)
    assert "y[30]: too high" in fit.summary()
    trusting = rs.fit(model, trust="y[30]", correction="none", jobs=1)
    assert trusting.weights.set_index("label").at["y[30]", "weight"] == 1
