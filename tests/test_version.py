"""The build's id, by which workers and checkpoints tell that the numerical code differs."""

import tomllib
from pathlib import Path

import pytest

from fpde_dask import _version


def numerical_layers():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    return layers[layers.index("intervals") : layers.index("sampling") + 1]


@pytest.mark.parametrize("package", numerical_layers())
def test_an_edit_to_any_numerical_package_changes_the_id(package, tmp_path, monkeypatch):
    monkeypatch.setattr(_version, "__file__", str(tmp_path / "_version.py"))
    monkeypatch.setattr(_version, "source_digest", _version.source_digest.__wrapped__)
    module = tmp_path / package / "module.py"
    module.parent.mkdir()
    module.write_text("RATE = 1\n")
    before = _version.build_id()
    module.write_text("RATE = 2\n")
    assert _version.build_id() != before
