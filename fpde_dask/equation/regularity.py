"""What a user declares about φ and g."""

from dataclasses import dataclass

from fpde_dask import _checks
from fpde_dask.equation.record import Record


@dataclass(frozen=True, kw_only=True)
class Regularity(Record):
    """Constants with |φ(y)| ≤ A + B‖y‖^η and |g(y) − g(z)| ≤ L Σⱼ|yⱼ − zⱼ|^γ everywhere.

    `growth` is η, `offset` A, `scale` B, `holder_exponent` γ and `holder_constant` L. With them a
    result holds guaranteed bounds and `plan` can be used; a constant φ or g needs none.

    `growth` or `source_growth` (the η of g) may also be given alone, in place of the probed value.

    >>> bounds = fd.Regularity(growth=0, offset=1, scale=0)  # |φ| ≤ 1
    """

    growth: float | None = None
    offset: float | None = None
    scale: float | None = None
    holder_exponent: float | None = None
    holder_constant: float | None = None
    source_growth: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in self.arguments().items() if value is not None}
        self._set(**{name: _checks.non_negative(name, value) for name, value in given.items()})
        if self.scale and self.growth is None:
            raise ValueError("scale is the B of A + B‖y‖^η; give η as growth too")
        if (self.holder_exponent is None) != (self.holder_constant is None):
            raise ValueError("give holder_exponent and holder_constant together")
        if self.holder_exponent is not None:
            _checks.positive("holder_exponent", self.holder_exponent, most=1)

    @property
    def envelope(self) -> tuple[float, float, float] | None:
        """(A, B, η), if declared. An offset alone says that φ is bounded."""
        if self.scale is None and (self.offset is None or self.growth):
            return None
        return self.offset or 0.0, self.scale or 0.0, self.growth or 0.0

    @property
    def holder(self) -> tuple[float, float] | None:
        """(L, γ), if declared."""
        if self.holder_constant is None or self.holder_exponent is None:
            return None
        return self.holder_constant, self.holder_exponent
