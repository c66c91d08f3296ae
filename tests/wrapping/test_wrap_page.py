import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "tmb-template.md"


def test_the_page_leads_to_a_robust_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL), {}
    for block in blocks:
        exec(block, names)
    fit = names["fit"]
    assert len(blocks[1].splitlines()) < 14
    assert fit.converged and fit.corrected
    # The well-known ML variances of the Nile's local level model.
    assert list(fit.ml.derived["estimate"] ** 2) == pytest.approx([1469.1, 15099], rel=1e-3)
    assert list(names["named"].groups["group"]) == ["level", "flow"]
    assert names["samples"][1]["y"].shape == (100,)
