"""Units of length and time: those that data state, and their conversion to a problem's own.

Pint knows the size of each word. It takes a second to load, so it is asked only when there is
something to compare.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fpde_dask import _checks
from fpde_dask.reading import epochs

VALUES = "values"
"""What a `Unit` may belong to, beside the axes t, x1, x2, …."""

_KINDS = {"t": "time", "x": "length"}
_BASES = {"t": "second", "x": "meter"}
# Pint would also take ppt for a picopint, Sv for m²/s² and Bq for 1/s.
_LENGTH_OR_TIME = re.compile(
    r"(nano|micro|milli|centi|deci|hecto|kilo|mega)?(meter|liter)|micron|angstrom|inch|foot|yard"
    r"|(nautical_)?mile|survey_foot|hectare|acre|acre_foot|gallon|cubic_\w+|square_\w+"
    r"|(pico|nano|micro|milli)?second|minute|hour|day|week|month|(kilo|mega)?(year|hertz)"
)
_SPELLINGS = {
    "second": "secs|sek|sekunden?|secondes?|segundos?",
    "minute": "mins|minuten|minutos?",
    "hour": "hrs|std|stunden?|heures?|horas?",
    "day": "tag|tagen?|jours?|d[ií]as?",
    "year": "y|yrs|jahr|jahren?|ans?|años?",
    "nmi/h": "knots?|kts?|kn",
    "mi/h": "mph",
    "ft3/s": "cfs",
    "m3/s": "cumecs?",
    "gal/min": "gpm",
}
_UNSTATED = re.compile(r"(?i)[-–1]?|none|dimensionless|unitless|n/a")
_DATUM = re.compile(r"(?i)\s+(a\.?m?\.?s\.?l\.?|b\.?g\.?[ls]\.?|(above|below|ü\.?) ?\w.*|NH?N)$")
_CONDUCTIVITY = re.compile(r"(?i)[mμu]?s(/c?m| c?m-1)")  # siemens, however it is typed
_TERM = re.compile(
    r"[\s.*·⋅()]*(?:(?P<slash>/)|(?P<number>\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
    r"|(?P<word>[^\W\d]+)(?:(?:\^|\*\*)?[({]?(?P<power>[-+]?\d(?:\.\d+)?)[)}]?)?)[\s.)]*"
)


class Unit(NamedTuple):
    """As data state it."""

    text: str
    calendar: str = "standard"
    is_counted: bool = False
    """Whether the data held dates or durations, which the reader counted in this unit."""

    @property
    def is_dated(self) -> bool:
        return bool(epochs.split(self.text)[1])


class Stated(NamedTuple):
    owner: str
    name: str
    unit: Unit

    def __str__(self) -> str:
        return f"{self.owner} has {self.name} in {self.unit.text}"


class Factor(NamedTuple):
    """The length in a unit, or the time: in km/h, the h⁻¹."""

    size: float
    """In metres or seconds, to the `power`."""
    power: float
    text: str


class Units(Mapping[str, str]):
    """Those of a problem's own numbers. It cannot change, so that a `Problem` stays hashable."""

    def __init__(self, given: Any) -> None:
        example = "{'t': 'days since 2024-03-01', 'x': 'm'}"
        if not isinstance(given, Mapping):
            raise TypeError(f"units must be a mapping such as {example}, not {given!r:.60}")
        self._texts: dict[str, str] = {}
        for written, text in given.items():
            name = _checks.choice("key in units:", written, _KINDS)
            if not isinstance(text, str):
                raise TypeError(f"units: {name} must be text, as in {example}, not {text!r:.60}")
            step, epoch = epochs.split(text) if name == "t" else (text.strip(), None)
            if name == "t" and "since" in text.lower() and not epoch:
                raise ValueError(
                    f"units: t is {text!r:.60}; write the date as in 'days since 2024-03-01' or "
                    "'hours since 2024-03-01T06:00+01:00'"
                )
            if not step.isalpha() or _size(name, step) is None:
                raise ValueError(
                    f"units: {name} must be one unit of {_KINDS[name]}, as in {example}, "
                    f"not {text!r:.60}"
                )
            if epoch and not epochs.exists(epoch):
                raise ValueError(f"units: t counts from {epoch}, and there is no such day")
            self._texts[name] = text.strip()

    def __getitem__(self, name: str) -> str:
        return self._texts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    def __hash__(self) -> int:
        return hash(frozenset(self._texts.items()))

    def __repr__(self) -> str:
        return repr(self._texts)


@dataclass(frozen=True)
class Conversion:
    """Whole numbers of hours and days stay whole, since it divides last."""

    unit: Unit
    """That of what it gives."""
    times: float = 1.0
    plus: float = 0.0
    over: float = 1.0

    @property
    def is_idle(self) -> bool:
        return self.times == self.over and not self.plus

    def __call__(self, numbers: Any) -> Any:
        return numbers if self.is_idle else (numbers * self.times + self.plus) / self.over


def stated_unit(text: Any, calendar: Any = "standard") -> Unit | None:
    text = " ".join(str(text).split())
    return None if _UNSTATED.fullmatch(text) else Unit(text, str(calendar).lower())


def is_time(text: str) -> bool:
    return _size("t", epochs.split(text)[0]) is not None


def conversion(name: str, unit: Unit, units: Mapping[str, str]) -> Conversion:
    """For an axis, or for `VALUES`. What `units` say nothing of stays as it is."""
    if name == VALUES:
        return _of_values(unit, units)
    if (kind := name[0]) not in units:
        return Conversion(unit)
    step, epoch = epochs.split(unit.text)
    own_step, own_epoch = epochs.split(units[kind])
    size = _size(kind, step)
    own_size = _size(kind, own_step)
    if size is None or own_size is None:
        raise ValueError(
            f"its {name} is in {unit.text!r:.60}, which is no known unit of {_KINDS[kind]}. "
            f"State one such as {own_step}, or none{_RENAMING}"
        )
    if not epoch:
        return _scaling(Unit(own_step), size / own_size)
    if not own_epoch:
        raise ValueError(_needs_units(unit, own_step))
    shift = epochs.seconds_between(own_epoch, epoch, unit.calendar, is_local=unit.is_counted)
    if not unit.is_counted and size > 7 * 86400 and (shift or size != own_size):
        raise ValueError(
            f"its t is in {unit.text}, and months and years differ in length. Give the problem "
            "these same units, or give the data dates"
        )
    return Conversion(Unit(units[kind], unit.calendar), size, shift, own_size)


_RENAMING = "; columns=[…] gives a file's columns other headings"


def _scaling(unit: Unit, ratio: float) -> Conversion:
    """Over a whole number where it can, which rounds better: 12 h are exactly 0.5 d."""
    if (over := _rounded(1 / ratio)).is_integer():
        return Conversion(unit, over=over)
    return Conversion(unit, times=_rounded(ratio))


def _rounded(number: float) -> float:
    """So that a foot is 0.3048 m, whichever way Pint came to it."""
    return float(f"{number:.15g}")


def _of_values(unit: Unit, units: Mapping[str, str]) -> Conversion:
    if not units:
        return Conversion(unit)
    if _is_doubtful(unit.text):
        raise ValueError(
            f"its values are in {unit.text!r:.60}, which cannot be read with certainty. State "
            f"them in a form such as m/s or m2 d-1, or state none{_RENAMING}"
        )
    ratio = 1.0
    words = []
    for kind, factor in _factors(unit.text).items():
        if kind in units:
            own = epochs.split(units[kind])[0]
            ratio *= factor.size / (_size(kind, own) or math.nan) ** factor.power
            words.append(_raised(own, factor.power))
        else:
            words.append(factor.text)
    return _scaling(Unit(" ".join(words)), ratio) if words else Conversion(unit)


def check_agreement(stated: Iterable[Stated], units: Mapping[str, str]) -> None:
    """Refuse data that disagree in a unit which `units` leave open. Convert them first."""
    distinct = list({(each.name, each.unit): each for each in stated}.values())
    dated = [each for each in distinct if each.unit.is_dated]
    for each in distinct:
        if "t" not in units and each.name == "t" and (each in dated or each.unit.is_counted):
            raise ValueError(f"{each.owner}: {_needs_units(each.unit, 'days')}")
    if len(calendars := {epochs.family(each.unit.calendar): each.owner for each in dated}) > 1:
        both = " and ".join(f"{owner} {name}" for name, owner in calendars.items())
        raise ValueError(
            f"the data have different calendars: {both}. Give them one, as xarray's "
            "convert_calendar does"
        )
    for kind in (kind for kind in _KINDS if kind not in units):
        own = [each for each in distinct if each.name == VALUES or each.name[0] == kind]
        if len({each.unit.text for each in own}) > 1:
            _check_one_size(kind, own)


def _check_one_size(kind: str, stated: list[Stated]) -> None:
    sizes = [_implied_size(kind, each) for each in stated]
    for k, (one, size) in enumerate(zip(stated, sizes, strict=True)):
        for other, other_size in zip(stated[:k], sizes, strict=False):
            if size and other_size:
                differs = not math.isclose(size, other_size, rel_tol=1e-9)
            else:  # an unknown word agrees only with itself
                differs = one.name == other.name != VALUES and one.unit.text != other.unit.text
            if differs:
                raise ValueError(
                    f"the data disagree in their unit of {_KINDS[kind]}: {other}, and {one}. Say "
                    "in which units the problem's own numbers are, to have them converted, as in "
                    "units={'t': 'd', 'x': 'm'}, or in a problem file t = \"d\" and x = \"m\" "
                    "under [units]. If you converted them yourself, correct their stated units"
                )


def _implied_size(kind: str, stated: Stated) -> float | None:
    if stated.name != VALUES:
        return _size(kind, epochs.split(stated.unit.text)[0])
    factor = _factors(stated.unit.text).get(kind)
    return factor.size ** (1 / factor.power) if factor else None


def _needs_units(unit: Unit, step: str) -> str:
    epoch = epochs.split(unit.text)[1]
    wanted = f"{step} since {epoch}" if epoch else step
    return (
        f"its t holds {'dates' if epoch else 'durations'}. Say what the problem's t counts: "
        f"units={{'t': '{wanted}'}}, or in a problem file t = \"{wanted}\" under [units]"
    )


def ratio_of(one: str, other: str) -> float | None:
    """How many of the `other` make `one`, in any dimension. None if a word is unknown."""
    if one == other:
        return 1.0
    first, second = _quantity(one), _quantity(other)
    if first is None or second is None:
        return None
    if first.dimensionality != second.dimensionality:
        raise ValueError(f"{one} and {other} do not measure the same thing")
    return _rounded((first / second).to("").magnitude)


def are_different(one: str, other: str) -> bool:
    """Whether two units surely measure one thing in two sizes, as min and h do."""
    try:
        ratio = ratio_of(epochs.split(one)[0], epochs.split(other)[0])
    except ValueError:
        return False
    return ratio is not None and not math.isclose(ratio, 1)


def _quantity(text: str) -> Any:
    """In base units. A temperature counts as a difference."""
    number, terms = _terms(text.replace("°", "deg"))
    names = [(_pint_name(word), power) for word, power in terms]
    if not (number and names and all(name for name, _ in names)):
        return None
    found = _registry().Quantity(number)
    for name, power in names:
        size, base = _registry().get_root_units(name, check_nonmult=False)
        found = found * (size * base) ** power
    return found


def _size(kind: str, text: str) -> float | None:
    """In seconds or metres, of an axis. Its letter case cannot mislead: H is no henry there."""
    for spelling in text, text.lower():
        factors = _factors(spelling)
        if list(factors) == [kind] and factors[kind].power == 1:
            return _rounded(factors[kind].size)
    return None


@functools.lru_cache(1024)
def _factors(text: str) -> dict[str, Factor]:
    """Its length "x" and its time "t". Empty unless it is made of those alone."""
    number, terms = _terms(text)
    names = [_pint_name(word) for word, _ in terms]
    if not number or not all(map(_LENGTH_OR_TIME.fullmatch, names)) or _is_doubtful(text):
        return {}
    found = dict.fromkeys("xt", Factor(1.0, 0.0, ""))
    for name, (word, power) in zip(names, terms, strict=True):
        one = _registry().Quantity(1.0, name).to_base_units()
        kind = "x" if "[length]" in one.dimensionality else "t"
        (dimension,) = one.dimensionality.values()
        size, total, written = found[kind]
        found[kind] = Factor(
            size * one.magnitude**power,
            total + dimension * power,
            f"{written} {_raised(word, power)}".strip(),
        )
    # What cancels, as in mm/m, leaves a pure number.
    number *= math.prod(each.size for each in found.values() if not each.power)
    found = {kind: each for kind, each in found.items() if each.power}
    if found and number != 1:
        kind, (size, power, written) = next(iter(found.items()))
        found[kind] = Factor(size * number, power, f"{number:.15g} {written}")
    return found


def _is_doubtful(text: str) -> bool:
    """Whether it begins as a length or a time, and may be one: m/j, or ms-1 for m s-1."""
    number, terms = _terms(text)
    names = [_pint_name(word) for word, _ in terms]
    if not names or not _LENGTH_OR_TIME.fullmatch(names[0]):
        return False
    is_run_together = terms[0][0] == "ms" and terms[0][1] < 0 and "/" not in text
    return not number or not all(names) or is_run_together


def _terms(text: str) -> tuple[float, list[tuple[str, float]]]:
    """A number, which is 0 if some is left unread, and each word with its power.

    It reads CF's "m2 s-1" as well as "m^2/s" and "m²/s". All that follows a slash divides.
    """
    text = _DATUM.sub("", unicodedata.normalize("NFKC", text[:200]).replace("−", "-"))
    if _CONDUCTIVITY.fullmatch(text):
        return 0.0, []
    if text.isupper() and len(text) > 1 and not text.startswith("ML"):
        text = text.lower()
    for proper, others in _SPELLINGS.items():
        text = re.sub(rf"(?i)(?<![^\W\d])({others})(?![^\W\d])", proper, text)
    text = re.sub(r"(?i)\bper\b", "/", text)
    number = 1.0
    sign = 1
    terms = []
    at = 0
    while found := _TERM.match(text, at):
        at = found.end()
        if found["slash"]:
            sign = -1
        elif found["number"]:
            number *= float(found["number"]) and float(found["number"]) ** sign
        else:
            terms.append((found["word"], sign * float(found["power"] or 1)))
    return number if at == len(text) and math.isfinite(number) else 0.0, terms


def _raised(word: str, power: float) -> str:
    return word if power == 1 else f"{word}{power:g}"


@functools.lru_cache(1024)
def _pint_name(word: str) -> str:
    """Empty if it is unknown. Case counts in a symbol, and not in a word such as Days."""
    spelling = word.lower() if word.istitle() and len(word) > 2 and word[1:] != "yr" else word
    for each in word, spelling:
        if found := _registry().parse_unit_name(each):
            return _registry().get_name(each) if len(found) == 1 else "".join(found[0])
    return ""


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
