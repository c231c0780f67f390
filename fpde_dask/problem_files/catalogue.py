"""The packaged problem files."""

from importlib import resources

from fpde_dask import _checks


def examples() -> dict[str, str]:
    """The text of each, by name."""
    files = sorted(
        (resources.files(__package__) / "examples").iterdir(), key=lambda file: file.name
    )
    return {f.name.removesuffix(".toml"): f.read_text(encoding="utf-8") for f in files}


def find_example(name: str | None) -> tuple[str, str]:
    known = examples()
    name = _checks.choice("example", str(name).removesuffix(".toml"), known)
    return name, known[name]
