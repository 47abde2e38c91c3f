"""The Python of the README and the manual runs as it stands. installs.sh runs this file too."""

import re
from pathlib import Path

import numpy as np

REPOSITORY = Path(__file__).resolve().parents[2]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", (REPOSITORY / page).read_text(encoding="utf-8"), re.S | re.M)


def test_the_readmes_five_lines():
    (code,), names = blocks("README.md"), {}
    assert len(code.splitlines()) == 5
    exec(code, names)
    model, X = names["model"], names["X"]
    assert type(model).__module__.startswith("blockstep") and model.certificate_.converged
    assert np.linalg.norm(X - model.transform(X) @ model.components_) < 0.35 * np.linalg.norm(X)


def test_the_manuals_first_example(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    names = {}
    exec(blocks("docs/python.md")[0], names)
    assert "species=Gentoo" in names["model"].columns_
    np.testing.assert_allclose(names["from_file"].coef_, names["model"].coef_, rtol=1e-3)


if __name__ == "__main__":
    test_the_readmes_five_lines()
