"""Names that have a meaning here, but that the writer probably meant as constants."""

from collections.abc import Collection, Sequence

from fpde_dask.expressions.tokens import Token

FIRST_AXIS = "x is read as the first coordinate alone"
_DECLARE = "If it is a constant, give its value in parameters"


def doubtful_readings(tokens: Sequence[Token], declared: Collection[str], dim: int) -> list[str]:
    """Each is the end of a sentence about the expression."""
    beside = [tokens[-1], *tokens, tokens[-1]]
    uses = [
        (token.written, beside[i].text, beside[i + 2].text)
        for i, token in enumerate(tokens)
        if token.kind == "name" and token.written not in declared and beside[i + 2].text != "("
    ]
    names = {name for name, _, _ in uses}
    words = [token.written for token in tokens if token.kind == "name"]
    in_capitals = all(map(str.isupper, words)) and any(len(word) > 1 for word in words)
    places = {name for name in names if name[0] in "xX" or name in ("y", "z", "r", "R")}
    radius = "the distance |x| from the origin"
    readings = {
        "T": ("the time t", "T" in names and not in_capitals),
        "X": ("the position x", "X" in names and len(places - {"y", "z"}) > 1),
        "R": (radius, "R" in names and len(places) > 1),
        "r": (radius, "r" in names and dim == 1 and bool(names & {"x", "x1"})),
        "E": ("Euler's number", any(n == "E" and after not in ("^", "**") for n, _, after in uses)),
    }
    doubts = [
        f"{name} is read as {meaning}. {_DECLARE}; if not, write {_plainly(name, dim)}"
        for name, (meaning, is_doubtful) in readings.items()
        if is_doubtful
    ]
    sized = any(name == "x" and after in ("^", "**") for name, _, after in uses)
    sized |= any(
        [token.text for token in tokens[i : i + 4]] == ["abs", "(", "x", ")"]
        for i in range(len(tokens))
    )
    if dim > 1 and sized and not names & {"y", "z"}:
        doubts.append(f"{FIRST_AXIS}. Write x1 for that, or r for ‖x‖")
    doubts += [
        f"{name} is read as the parameter, not as a variable. Rename it if you meant the variable"
        for name in ("t", "x")
        if name in declared and name in words
    ]
    return doubts


def _plainly(name: str, dim: int) -> str:
    return "abs(x)" if name in "rR" and dim == 1 else name.lower()
