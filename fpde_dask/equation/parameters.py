"""Named constants for expressions."""

from collections.abc import Iterator, Mapping
from typing import Any

from fpde_dask import _checks
from fpde_dask.expressions.tokens import tokens


class Parameters(Mapping[str, float]):
    """A mapping that cannot change, so that a `Problem` stays frozen and hashable."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(f"parameters must be a mapping such as {{'k': 2.0}}, not {given!r}")
        for name in given:
            read = tokens(name)[0] if isinstance(name, str) else None
            is_name = read and read.kind == "name" and read.written == name
            if not is_name or name.lower() in ("and", "or", "not"):
                raise ValueError(
                    f"parameters has the name {name!r}, which an expression cannot hold; "
                    "use letters, digits and _, and start with a letter"
                )
        self.file: dict[str, Any] | None = getattr(given, "file", None)
        """The problem file that they are from. It stays with them through `dataclasses.replace`."""
        self._values = {k: _checks.number(f"the parameter {k}", v) for k, v in given.items()}

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)
