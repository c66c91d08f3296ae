"""A saved fit is data: whatever is changed in it, it loads as a valid model or is refused."""

import io
import json
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest

import robssm as rs
from robssm.build.kernel_source import kernel_sources
from robssm.build.tmb_source import tmb_source
from robssm.engine.plain_r import plain_r_files
from robssm.fitted import result_of

SAVED = Path(__file__).parents[1] / "results" / "version1" / "series.robssm"
TEXT = 'x);\nmark("a") /* \\'
VALUES = [
    TEXT,
    [TEXT],
    [0, TEXT],
    {TEXT: 1},
    "",
    None,
    True,
    -1,
    0,
    1,
    2,
    7,
    10**9,
    10**400,
    0.5,
    float("nan"),
]
VALUES += [[], [0], [0, 0], [0, 10**5], [0, -1], "exp", "add", "state", "draw_normal", "iteration", "initial"]


@pytest.fixture(scope="module")
def members():
    with zipfile.ZipFile(SAVED) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def loaded(members, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return result_of(rs.load(path)).problem


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def test_mutations_load_as_valid_models_or_are_refused(members, tmp_path):
    outcomes = []
    for seed in range(600):
        generator, document = random.Random(seed), json.loads(members["fit.json"])
        holder, key = generator.choice(list(places(document["problem"])))
        if seed % 10 == 0:
            del holder[key]
        else:
            holder[key] = TEXT if seed % 3 == 0 else generator.choice(VALUES)
        try:
            problem = loaded(members | {"fit.json": json.dumps(document)}, tmp_path / "fit.robssm")
        except rs.InputError:
            outcomes.append("refused")
            continue
        outcomes.append("loaded")
        code = [
            tmb_source(problem.program),
            *kernel_sources(problem.program),
            *plain_r_files(problem).values(),
        ]
        assert not any(piece in text for text in code for piece in ("mark(", "x);\nmark", "/* \\")), seed
        problem.simulate(problem.start, problem.state_start, (seed,), range(1))
    assert outcomes.count("refused") > 400 and outcomes.count("loaded") > 20


def test_text_as_an_operation_is_refused(members, tmp_path):
    changed = members["fit.json"].replace(b'["exp"', b'["mark(); exp"')
    with pytest.raises(rs.InputError, match=r"node \d+ of the model is not valid"):
        loaded(members | {"fit.json": changed}, tmp_path / "fit.robssm")


@pytest.mark.parametrize("field", ["series", "covariates", "start", "fixed", "state_start"])
@pytest.mark.parametrize("change", [lambda a: a[:-1], lambda a: a[None], lambda a: a.astype("float32")])
def test_arrays_must_match_the_model(members, tmp_path, field, change):
    (name,) = json.loads(members["fit.json"])["problem"][field].values()
    content = io.BytesIO()
    np.save(content, change(np.load(io.BytesIO(members[name]))))
    with pytest.raises(rs.InputError, match="does not match"):
        loaded(members | {name: content.getvalue()}, tmp_path / "fit.robssm")
