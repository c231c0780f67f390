"""Text to tokens, whichever way its signs are spelt."""

import re
from typing import NamedTuple

_SPELLINGS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\ufeff", " ")
    | {"÷": "/", "π": " pi ", "≤": "<=", "≥": ">=", "≠": "!=", "‖": "|", "√": " sqrt"}
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_DIGITS = "[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:e[-+]?[0-9]+)?)"
    r"|(?:(?:np|numpy|math|scipy\.special|special)\.)?(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!~]=|\.[*/^]|&&|\S)",
    re.IGNORECASE,
)
_SAME = {".*": "*", "./": "/", ".^": "^", "&&": "&", "~=": "!="}


class Token(NamedTuple):
    kind: str
    text: str  # in lower case
    written: str


def tokens(text: str) -> list[Token]:
    """The last one is of the kind "end"."""
    text = text.translate(_SPELLINGS)
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda found: f"**({found[0].translate(_RAISED)})", text)
    found = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in _TOKEN.finditer(text)]
    return [
        *(Token(kind, _SAME.get(word, word.lower()), word) for kind, word in found),
        Token("end", "", ""),
    ]
