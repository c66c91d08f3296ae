"""A program written for a release keeps working."""

import json
import runpy
from pathlib import Path

HERE = Path(__file__).parent


def test_every_released_name_argument_and_flag_is_still_there():
    released, now = (
        json.loads((HERE / "released.json").read_text()),
        runpy.run_path(HERE / "surface.py")["surface"](),
    )
    assert not released.keys() - now.keys()
    del released["Update"]  # its constructor took an internal object, so that no program could call it

    def is_kept(name):
        by_position = [argument for argument in released[name] if not argument.startswith("*")]
        names = [{argument.lstrip("*") for argument in own[name]} for own in (released, now)]
        return now[name][: len(by_position)] == by_position and names[0] <= names[1]

    assert not [name for name in released if not is_kept(name)]
