"""Names that have a meaning here, but that the writer may have meant as constants."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fpde_dask.formulas.text.tokens import Token

FIRST_AXIS = "x may be the first coordinate or the whole position"
_EULER = "Euler's number"
_RADIUS = "the distance |x| from the origin"
_MEANINGS = {"t": "the time t", "r": _RADIUS, "u": "the solution u", "e": _EULER}


class Use(NamedTuple):
    """Of a name that is neither declared nor called."""

    name: str
    following: tuple[str, ...]
    """The next two tokens, in lower case."""

    @property
    def is_raised(self) -> bool:
        return self.following[0] in ("^", "**")


def doubtful_readings(
    tokens: Sequence[Token], declared: Collection[str], dim: int, *, timed: bool
) -> list[str]:
    """Each is the end of a sentence about the expression, and says what to write instead."""
    texts = [token.text for token in tokens]
    words = [token.written for token in tokens if token.kind == "name"]
    uses = [
        Use(token.written, tuple(texts[i + 1 : i + 3]))
        for i, token in enumerate(tokens)
        if token.kind == "name" and token.written not in declared and texts[i + 1] != "("
    ]
    names = dict.fromkeys(use.name for use in uses)
    # The x of |x| is the whole position.
    variables = dict.fromkeys(use.name for use in uses if use.following[0] != "|")
    beside_constants = any(word in declared for word in words)
    doubted = [
        name
        for name in ("T", "E", "X", "R", "r")
        if name in names and _looks_constant(name, uses, words, dim, beside_constants)
    ]
    doubts = [
        f"{name} may be a constant or {_meaning(name)}. For a constant, write parameters="
        f"{{{name!r}: …}} (in a file, {name} = … under [parameters]); if not, write "
        f"{_plainly(name, dim)}"
        for name in dict.fromkeys(doubted + _second_spellings(variables, dim))
    ]
    is_sized = any(use.name == "x" and use.is_raised for use in uses)
    is_sized |= any(texts[i : i + 4] == ["abs", "(", "x", ")"] for i in range(len(texts)))
    if dim > 1 and is_sized and not names.keys() & {"y", "z"}:
        doubts.append(f"{FIRST_AXIS}. Write x1 for the coordinate, or r for ‖x‖")
    return doubts + [
        f"{name} may be the parameter or the variable. Give the parameter another name, such as "
        f"{name}_0"
        for name in (("t", "x") if timed else ("x",))
        if name in declared and name in words
    ]


def check_constant(doubts: Sequence[str]) -> None:
    """A constant soon becomes a plain number, and of the doubtful names it can hold only E."""
    for doubt in doubts:
        if _EULER in doubt:
            raise ValueError(doubt)


def _looks_constant(
    name: str, uses: Sequence[Use], words: Sequence[str], dim: int, beside_constants: bool
) -> bool:
    """As a maturity T, a strike X or E, a radius, recharge or retardation R, and a rate r do."""
    names = {use.name for use in uses}
    own = [use for use in uses if use.name == name]
    places = {other for other in names if other[0] in "xX" or other in ("y", "z", "r", "R")}
    in_capitals = all(map(str.isupper, words)) and any(len(word) > 1 for word in words)
    match name:
        case "T":
            return not in_capitals
        case "E":
            return not all(use.is_raised for use in own)
        case "X":
            return len(places - {"y", "z"}) > 1
        case "R":
            is_bare = any(not use.is_raised for use in own) and not in_capitals
            is_alone = len(words) == 1 and own[0].following[0] in ("", "*", "/")
            is_unlike_r = dim == 1 or is_alone or beside_constants or len(names) > 1
            return len(places) > 1 or (is_bare and is_unlike_r)
    is_rate = any(use.following in (("*", "t"), ("*", "u")) for use in own)
    return is_rate or (dim == 1 and bool(names & {"x", "x1"}))


def _second_spellings(names: Collection[str], dim: int) -> list[str]:
    """Nobody spells one variable in two ways: in `x > x1` or `U*u`, one of them is a constant."""
    plainest: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (len(name), not name.islower())):
        plainest.setdefault(_variable(name, dim), name)
    return [
        name for name in names if name != plainest[_variable(name, dim)] and name.lower() != "pi"
    ]


def _variable(name: str, dim: int) -> str:
    """One spelling for each."""
    name = name.lower()
    if name in ("x", "y", "z")[:dim]:
        return f"x{'xyz'.index(name) + 1}"
    return re.sub("^x_", "x", name)


def _meaning(name: str) -> str:
    return _MEANINGS.get(name.lower(), "a coordinate of the position")


def _plainly(name: str, dim: int) -> str:
    if name in ("r", "R") and dim == 1:
        return "abs(x)"
    if name == "r":
        return "|x|"
    return name.lower() if name.isupper() else "each coordinate in one way throughout"
