"""From a file, as editors and word processors save it, to TOML tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fpde_dask._text import decoded

MAX_BYTES = 2**24

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000\x0c", " ")
    | dict.fromkeys("\ufeff\u200b\x1a")
)
_WORDS = {"true": "true", "false": "false", "inf": "inf", "infinity": "inf"}
_STRING_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|#.*""")


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"the file is larger than the limit of {MAX_BYTES >> 20} MiB; write the grid as ranges"
        )
    return re.sub("\r+\n?", "\n", decoded(data)).translate(_TYPOGRAPHY)


def tables(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        _check_line(number, line)
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise ValueError("its lists are nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"line (\d+), column (\d+)", str(error))
            row = int(found[1]) - 1 if found else text.rstrip().count("\n")
            line = lines[row]
            lines[row] = _respelled(line, int(found[2]) - 1) if found else line
            if lines[row] == line:
                raise ValueError(f"not valid TOML: {error}: {_shown(line)}{_hint(line)}") from None


def _respelled(line: str, column: int) -> str:
    """With TOML's word for the one at which the parser stopped, if that is Python's or MATLAB's."""
    for word in re.finditer(r"[-+]?(\w+)", line):
        if word.start() <= column < word.end() and (known := _WORDS.get(word[1].lower())):
            return line[: word.start(1)] + known + line[word.end() :]
    return line


def _check_line(number: int, line: str) -> None:
    if re.match(r"""(?i)\s*paths\s*=\s*["']?\d{1,3}\.\d{3}\b""", line):
        raise ValueError(
            f"line {number} seems to hold a point between thousands: {_shown(line)}; write 1_000"
        )
    # [0,5, 1,5] is valid TOML for four numbers, but was probably typed for two.
    bare = _STRING_OR_COMMENT.sub("", line)
    if (
        "[" in bare
        and "." not in bare
        and re.search(r"\d,\d", bare)
        and re.search(r"\d, +-?\d", bare)
    ):
        raise ValueError(
            f"line {number} seems to hold a decimal comma: {_shown(line)}; write decimals with a "
            "point, or put a space after every comma"
        )


def _shown(line: str) -> str:
    return repr(line.strip()[:80])


def _hint(line: str) -> str:
    value = _STRING_OR_COMMENT.sub("", line).partition("=")[2].strip()
    if not line.partition("=")[0].partition("#")[0].isascii():
        return "; spell keys in Latin letters, such as alpha and beta, or quote a parameter's name"
    if re.search(r",\s*}", value):
        return "; TOML allows no comma before the } of an inline table, so remove it"
    if value.count("{") > value.count("}"):
        return "; an inline table { … } must end on its line: join the lines, or use a [table]"
    if re.match(r"[-+]?[\d.]+\s*[^\W\d_]+$", value):
        return "; numbers here have no units, so leave the unit out"
    if re.search(r"\d,\d", value) and not value.startswith("["):
        return "; a decimal comma must be a point, and thousands are written 1_000"
    if re.search(r"(?<!\d)\.\d|\d\.(?!\d)", value):
        return "; TOML needs a digit on both sides of the point, as in 0.5"
    if value and value[0] not in "[{":
        return "; put names, expressions and ranges in quotes"
    return ""
