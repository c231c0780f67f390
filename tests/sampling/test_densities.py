"""The tables, against quadratures of their own."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import fpde_dask as fd
from fpde_dask.sampling import densities


def table(beta, skew, z):
    return densities.one_side(beta, math.copysign(1, z) * skew + 0.0)(np.array([math.log(abs(z))]))[
        0
    ]


def by_fourier(beta, skew, z):
    """For β < 1 the transform falls slowly, so k is taken along a ray into the complex plane."""

    def exponent(k):
        lean = -2 / math.pi * np.log(k) if beta == 1 else math.tan(math.pi * beta / 2)
        return -1j * k * z - k**beta * (1 - 1j * skew * lean)

    turn = np.exp(-0.6j * np.sign(z)) if beta < 0.8 else 1 + 0j
    edges = np.linspace(-40, math.log(60) if beta >= 0.8 else 8, 400)

    def wave(s):
        return (turn * np.exp(s + exponent(turn * math.exp(s)))).real

    parts = (integrate.quad(wave, *edges[i : i + 2], epsabs=1e-15)[0] for i in range(399))
    return sum(parts) / math.pi


@pytest.mark.parametrize("skew", [-1.0, -0.3, 0.0, 1e-4, 0.9])
@pytest.mark.parametrize("beta", [0.1, 0.5, 0.9, 0.999, 1.0, 1.001, 1.3, 1.9, 1.9999])
@pytest.mark.long
def test_one_dimension(beta, skew):
    centre = skew * math.tan(math.pi * beta / 2) if 0.8 < beta != 1 else 0
    for z in centre + np.array([-2.1, -0.3, 1.2, 7.7]):
        exact = by_fourier(beta, skew, z)
        assert math.exp(table(beta, skew, z)) == pytest.approx(
            exact, rel=densities.ERROR, abs=1e-13
        )


@pytest.mark.parametrize(
    ("beta", "skew"), [(0.3, 0.5), (1.0, 0.7), (1.0, -0.5), (1.5, 1.0), (1.999, 0.0)]
)
def test_the_heavy_tail(beta, skew):
    weight = (1 + skew) * math.gamma(1 + beta) * math.sin(math.pi * beta / 2) / math.pi
    for log_z in np.array([22, 24.9, 60]) / beta:
        found = table(beta, skew, math.exp(log_z))
        assert found == pytest.approx(math.log(weight) - (1 + beta) * log_z, abs=densities.ERROR)


def test_the_series_at_index_one_joins_the_integral():
    """z²·p less its first correction is constant across the change of method."""
    z = np.array([0.5e5, 2e5, 4e5])
    flat = [
        table(1.0, 0.6, y)
        + 2 * math.log(y)
        - 2.4 / math.pi * (math.log(y) - special.digamma(3)) / y
        for y in z
    ]
    np.testing.assert_allclose(flat, math.log(1.6 / math.pi), atol=densities.ERROR)


@pytest.mark.parametrize(
    ("beta", "z"), [(1.5, 6), (1.5, 19), (1.1, 8.5), (1.95, 40), (1.0, 4), (1.0, 4.9)]
)
def test_the_light_tail(beta, z):
    """By the inverse Laplace transform along the line through its saddle."""

    def exponent(s):
        growth = (
            2 / math.pi * s * np.log(s) if beta == 1 else -(s**beta) / math.cos(math.pi * beta / 2)
        )
        return growth - s * z

    saddle = (
        math.exp(math.pi * z / 2 - 1)
        if beta == 1
        else (-z * math.cos(math.pi * beta / 2) / beta) ** (1 / (beta - 1))
    )
    top, reach = exponent(saddle), 60 * (1 + saddle ** (1 - beta / 2))
    area = integrate.quad(
        lambda y: np.exp(exponent(saddle + 1j * y) - top).real, 0, reach, limit=500, epsrel=1e-11
    )[0]
    assert table(beta, -1.0, z) == pytest.approx(
        top + math.log(area / math.pi), abs=densities.ERROR
    )


def test_the_edge_of_a_one_sided_law_is_levys():
    for z in np.geomspace(4e-4, 1e9, 20):
        exact = -0.5 / z - 1.5 * math.log(z) - math.log(2 * math.pi) / 2
        assert table(0.5, 1.0, z) == pytest.approx(exact, abs=densities.ERROR)


@pytest.mark.parametrize("dim", [2, 10, 1000])
def test_cauchys_law_in_many_dimensions(dim):
    r, half = np.geomspace(1e-9, 1e14, 100), (dim + 1) / 2
    exact = special.gammaln(half) - half * np.log(np.pi * (1 + r * r))
    np.testing.assert_allclose(
        densities.radial(1.0, dim)(np.log(r)), exact, atol=densities.ERROR, rtol=0
    )


@pytest.mark.parametrize("beta", [0.7, 1.5, 1.99])
@pytest.mark.parametrize("r", [0.1, 3, 8])
def test_three_dimensions(beta, r):
    wave = integrate.quad(
        lambda k: k * math.exp(-(k**beta)),
        0,
        50 ** (1 / beta),
        weight="sin",
        wvar=r,
        epsabs=1e-14,
        epsrel=1e-11,
        limit=500,
    )[0]
    found = math.exp(densities.radial(beta, 3)(np.array([math.log(r)]))[0])
    assert found == pytest.approx(wave / (2 * math.pi**2 * r), rel=densities.ERROR)


@pytest.mark.parametrize("alpha", [0.1, 0.6, 0.97])
@pytest.mark.parametrize("tempering", [1e-9, 1e-3, 1, 1e3, 1e9])
def test_the_tempered_clock(alpha, tempering):
    """E exp(−qT) from the table, by quadrature, against Talbot's inversion of its transform."""
    clock, scores = fd.TemperedCaputo(alpha, tempering), np.linspace(-36, 36, 7201)
    rate = 1 / clock.typical_passage(1)
    chances = special.expit(scores) * special.expit(-scores) / 100

    def transform(s):
        exponent = (s + tempering) ** alpha - mpmath.mpf(tempering) ** alpha
        return exponent / s / (exponent + rate)

    with mpmath.workdps(40):
        exact = float(mpmath.invertlaplace(transform, 1, method="talbot"))
    log_time = clock.log_passage(scores[None], 1.0)
    assert (np.exp(-rate * np.exp(log_time)) * chances).sum() == pytest.approx(exact, rel=1e-6)
    bulk = np.abs(scores) < 15
    spent = clock.share_spent(scores[None], 1.0, log_time)
    np.testing.assert_allclose(spent[bulk], 1, rtol=1e-4)
