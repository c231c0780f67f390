"""Expressions compiled into the accumulation loop: φ, g and the three sums in one vector pass."""

from collections.abc import Sequence

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.sums import Edges, Sums
from fpde_dask.formulas.compiled import Writer, can_compile, compile_loop
from fpde_dask.scoring.stencil import Stencil
from fpde_dask.scoring.whole_space import Term

_MOST_ROWS = 32


def saving(stencils: Sequence[Stencil]) -> float:
    """Rough nanoseconds that fusing saves on a sample; 0 if these functions cannot be fused."""
    total = 0.0
    for stencil in stencils:
        if len(stencil.columns) > _MOST_ROWS or not can_compile(stencil.formula):
            return 0.0
        total += 1.0 + stencil.formula.cost
    return total


class FusedLoop:
    """The sums of the terms at every place. Compiled at its first call, once in each process."""

    def __init__(self, stencils: Sequence[Stencil], terms: Sequence[Term]) -> None:
        self.places = stencils[0].grid.values
        writer = Writer()
        self.loop = compile_loop(_source(writer, stencils, terms))
        self.numbers = np.array(writer.numbers, dtype=float)

    def add(
        self, sums: Sums, group: int, edges: Edges, row: int, terms: Sequence[Term], centre: Array
    ) -> bool:
        """False if NumPy must redo the block: a value is not finite, or an angle is too large."""
        out = np.empty((len(edges) + 1, len(centre)))
        paths = int(edges[-1])
        dealt = np.zeros((len(centre), len(sums.replicates.counts) if sums.replicates else 0))
        # One loop serves with replicates and without, so that they change no bit of u.
        own = centre, edges, out, np.empty(paths), sums.first_hand(paths), dealt
        if not self.loop(self.numbers, self.places, *own, *(p for term in terms for p in term)):
            return False
        sums.add_block(group, row, out)
        if sums.replicates:
            sums.replicates.powers[:, row] += dealt.T
        return True


def _source(writer: Writer, stencils: Sequence[Stencil], terms: Sequence[Term]) -> str:
    values = [_term(writer, k, *pair) for k, pair in enumerate(zip(stencils, terms, strict=True))]
    parameters = ", ".join(f"{part}{k}" for k in range(len(terms)) for part in Term._fields)
    sample = writer.guarded(" + ".join(values))
    per_place, per_path = "\n        ".join(writer.outer), "\n                ".join(writer.inner)
    return f"""
def loop(numbers, places, centre, edges, out, kept, hand, dealt, {parameters}):
    sound = True
    for p in range(centre.size):
        second = third = 0.0
        c = centre[p]
        {per_place}
        for group in range(edges.size - 1):
            first = 0.0
            for i in range(edges[group], edges[group + 1]):
                {per_path}
                d = ({sample}) - c
                kept[i] = d
                first = accumulate(first, d)
                second = accumulate(second, d * d)
                third = accumulate(third, d * d * abs(d))
            out[group, p] = first
        out[-2, p], out[-1, p] = second, third
        if dealt.size:
            deal(kept, 0.0, hand, dealt[p])
        sound &= third < math.inf
    return sound
"""


def _term(writer: Writer, k: int, stencil: Stencil, term: Term) -> str:
    rows = []
    for row, column in enumerate(stencil.columns):
        offset = f" + {writer.let(f'places[p, {column}]', writer.outer)}" if column >= 0 else ""
        rows.append(writer.let(f"reduced{k}[{row}, i]{offset}"))
    value = writer.value(stencil.formula, rows, f"times{k}[i]")
    if term.weight.size:
        base = writer.let(f"baseline{k}[p]", writer.outer)
        value = writer.let(f"{base} + weight{k}[i] * ({value} - {base})")
    return writer.let(f"{value} * factor{k}[i]") if term.factor.size else value
