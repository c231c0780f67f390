"""Text to `Expression`. Nothing is evaluated by Python, so text can never run code.

Python's own parser is not used because it cannot read `|x|`, and binds `^` and `&` in ways that
would silently give another function than the one written.
"""

import math
import re
from typing import NamedTuple, NoReturn

import numpy as np

from fpde_dask import _checks
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.operations import ALIASES, OPERATIONS

MAX_LENGTH = 100_000
MAX_NESTING = 100

_SPELLINGS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\ufeff", " ")
    | {"÷": "/", "π": " pi ", "≤": "<=", "≥": ">=", "≠": "!=", "‖": "|", "√": " sqrt"}
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_LOWERED = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_DIGITS = "[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:e[-+]?[0-9]+)?)"
    r"|(?:(?:np|numpy|math|scipy\.special|special)\.)?(?P<name>[a-z_][a-z_0-9]*)"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_INFIX = {
    "or": ("logical_or", _OR),
    "|": ("logical_or", _OR),
    "and": ("logical_and", _AND),
    "&": ("logical_and", _AND),
    "<": ("less", _COMPARE),
    "<=": ("less_equal", _COMPARE),
    ">": ("greater", _COMPARE),
    ">=": ("greater_equal", _COMPARE),
    "==": ("equal", _COMPARE),
    "!=": ("not_equal", _COMPARE),
    "+": ("add", _SUM),
    "-": ("subtract", _SUM),
    "*": ("multiply", _PRODUCT),
    "/": ("divide", _PRODUCT),
    "%": ("mod", _PRODUCT),
    "**": ("power", _POWER),
    "^": ("power", _POWER),
}
_PREFIX = {"-": ("negative", _SIGN), "~": ("logical_not", _SIGN), "not": ("logical_not", _NOT)}
_CONSTANTS = {"pi": math.pi, "e": math.e}

_Program = list[Step]


class _Token(NamedTuple):
    kind: str
    text: str


def parse(text: str, *, name: str, dim: int, timed: bool) -> Expression:
    """Parse the argument `name` in `dim` dimensions; `timed` allows `t`. Raises `ValueError`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"{name} has {len(text):,} characters and the limit is {MAX_LENGTH:,}; "
            "shorten it, or pass a Python function"
        )
    return Expression(tuple(_Parser(text, name, dim, timed).whole()))


def _tokens(text: str) -> list[_Token]:
    text = text.translate(_SPELLINGS).translate(_LOWERED).lower()
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda found: f"**({found[0].translate(_RAISED)})", text)
    found = [(str(match.lastgroup), match) for match in _TOKEN.finditer(text)]
    return [*(_Token(kind, match[kind]) for kind, match in found), _Token("end", "")]


class _Parser:
    """Precedence climbing; each method returns the postfix program of what it read."""

    def __init__(self, text: str, name: str, dim: int, timed: bool) -> None:
        self.text, self.name, self.dim, self.timed = text, name, dim, timed
        self.tokens = _tokens(text)
        self.position = 0
        self.depth = 0

    def whole(self) -> _Program:
        if len(self.tokens) == 1:
            self.fail("it is empty; write a number or an expression such as 'exp(-x**2)'")
        return self.until("")

    def until(self, closer: str) -> _Program:
        program = self.expression(_OR, closer)
        self.expect(closer)
        return program

    def expression(self, weakest: int, closer: str) -> _Program:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep; simplify it")
        left = self.operand(closer)
        compared: _Program = []
        while self.next.text in _INFIX and self.next.text != closer:
            operation, strength = _INFIX[self.next.text]
            if strength < weakest:
                break
            self.position += 1
            right = self.expression(_SIGN if strength == _POWER else strength + 1, closer)
            if strength == _COMPARE and compared:  # a < b < c
                left = self.apply("logical_and", left, self.apply(operation, compared, right))
            else:
                left = self.apply(operation, left, right)
            compared = right if strength == _COMPARE else []
        self.depth -= 1
        return left

    def operand(self, closer: str) -> _Program:
        kind, text = self.next
        if kind == "end":
            self.fail("it ends where a value should follow")
        self.position += 1
        if text == "+":
            return self.expression(_SIGN, closer)
        if text in _PREFIX:
            operation, strength = _PREFIX[text]
            return self.apply(operation, self.expression(strength, closer))
        if text == "(":
            return self.until(")")
        if text == "|":
            return self.magnitude()
        if kind == "number":
            return self.number(float(text))
        if kind != "name":
            self.fail(f"{text!r} stands where a number, a name or a bracket should")
        return self.call(text) if self.next.text == "(" else self.variable(text)

    def magnitude(self) -> _Program:
        if [token.text for token in self.tokens[self.position : self.position + 2]] == ["x", "|"]:
            self.position += 2
            return self.variable("r")
        return self.apply("abs", self.until("|"))

    def call(self, written: str) -> _Program:
        name = ALIASES.get(written, written)
        if re.fullmatch(r"x[0-9]*|r|t|pi|e", name):
            self.fail(f"{name} is not a function; to multiply, write {name}*(…)")
        if name not in OPERATIONS:
            self.fail(f"unknown function {written!r}; {_checks.suggestion(name, OPERATIONS)}")
        arguments: list[_Program] = []
        while not arguments or self.next.text == ",":
            self.position += 1
            arguments.append(self.expression(_OR, ")"))
        self.expect(")")
        arity = OPERATIONS[name].arity
        if len(arguments) != arity:
            hint = "; a decimal comma must be a point" if len(arguments) > arity else ""
            self.fail(f"{written} takes {arity} argument(s), not {len(arguments)}{hint}")
        return self.apply(name, *arguments)

    def variable(self, name: str) -> _Program:
        if name in _CONSTANTS:
            return self.number(_CONSTANTS[name])
        if name == "t":
            if not self.timed:
                self.fail("t cannot appear in it; only the source may depend on time")
            return [Step("t")]
        if name == "r":
            return [Step("x", 0), Step("abs")] if self.dim == 1 else [Step("r2"), Step("sqrt")]
        known = "x" if self.dim == 1 else f"x1 … x{self.dim}"
        if coordinate := re.fullmatch(r"x_?([0-9]{0,9})", name):
            axis = int(coordinate[1] or self.dim == 1)
            if not 1 <= axis <= self.dim:
                self.fail(f"there is no {name} when dim is {self.dim}; use {known}, or r for |x|")
            return [Step("x", axis - 1)]
        if ALIASES.get(name, name) in OPERATIONS:
            self.fail(f"{name} is a function; write {name}(…)")
        self.fail(f"unknown name {name!r}; use {known}, r, {'t, ' * self.timed}pi or e")

    def number(self, value: float) -> _Program:
        if not math.isfinite(value):
            self.fail("a constant part of it is too large or undefined; keep numbers below 1e308")
        return [Step("number", value)]

    def apply(self, name: str, first: _Program, *rest: _Program) -> _Program:
        """`first` is extended in place, so that a long sum takes linear time."""
        if all(len(part) == 1 and part[0].name == "number" for part in (first, *rest)):
            with np.errstate(all="ignore"):
                values = (np.float64(part[0].value) for part in (first, *rest))
                return self.number(float(OPERATIONS[name].apply(*values)))
        if name == "power" and rest[0] == [Step("number", 0.5)]:
            return self.apply("sqrt", first)
        if name == "power" and rest[0] == [Step("number", 2.0)]:
            is_radius = first == [Step("r2"), Step("sqrt")]
            return first[:1] if is_radius else self.apply("square", first)
        for part in rest:
            first += part
        first.append(Step(name))
        if len(first) > 2 * MAX_LENGTH:
            self.fail("its chained comparisons make it too long; join them with & instead")
        return first

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def expect(self, closer: str) -> None:
        kind, text = self.next
        if text == closer:
            self.position += 1
            return
        before = self.tokens[self.position - 1].text
        if kind == "end":
            self.fail(f"a closing {closer!r} is missing")
        if text == ",":
            self.fail(
                "a comma stands outside a function's arguments; a decimal comma must be a point"
            )
        if text == "[":
            self.fail("there is no indexing; the coordinates are x1, x2, …")
        if text == "if":
            self.fail("there is no 'if'; write where(condition, a, b)")
        if kind != "sign" or text == "(":
            self.fail(
                f"an operator is missing after {before!r}; to multiply, write {before}*{text}"
            )
        self.fail(f"{text!r} is not expected after {before!r}")

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 70 else self.text[:67] + "..."
        raise ValueError(f"{self.name} = {shown!r}: {problem}")
