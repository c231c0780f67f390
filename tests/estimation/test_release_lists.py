"""Several releases in one `Problem`, against sums of Green functions."""

import numpy as np
import pytest

import fpde_dask as fd
from tests.forward.solutions import at_half_order
from tests.support import assert_solves, problem

X = np.array([0.2, 1.0, 2.5])
PLACES, MASSES = (0.5, 2.0, 2.9), (2.0, -0.5, 1.0)
RELEASES = [fd.PointSource(at, mass) for at, mass in zip(PLACES, MASSES, strict=True)]


def summed(green):
    return sum(mass * green(at) for at, mass in zip(PLACES, MASSES, strict=True))


def heat(at, s):
    return np.exp(-((X - at) ** 2) / (4 * s)) / np.sqrt(4 * np.pi * s)


@pytest.mark.parametrize(
    ("domain", "image"),
    [(None, 0), (fd.Interval(0, np.inf), -1), (fd.Reflecting(fd.Interval(0, np.inf)), 1)],
)
def test_spills(domain, image):
    exact = at_half_order(lambda s: summed(lambda at: heat(at, s) + image * heat(-at, s)), 1)
    assert_solves(problem(RELEASES, beta=2, domain=domain), 1, X, exact)


def test_steady_injections():
    exact = summed(lambda at: np.minimum(X, at) * (3 - np.maximum(X, at)) / 3)
    assert_solves(problem(0, RELEASES, beta=2, domain=fd.Interval(0, 3)), np.inf, X, exact)


def test_injections_with_rates_of_their_own():
    def response(at, rate):
        s, weights = np.polynomial.legendre.leggauss(200)
        return sum(w * heat(at, a) * rate(2 - a) for a, w in zip(s + 1, weights, strict=True))

    wells = [fd.PointSource(0.6, "t"), fd.PointSource(2, "exp(-t)")]
    exact = response(0.6, lambda t: t) + response(2, lambda t: np.exp(-t))
    assert_solves(problem(0, wells, alpha=1, beta=2), 2, X, exact)


def test_a_refusal_names_the_forward_problem():
    with pytest.raises(ValueError, match="ForwardProblem"):
        fd.solve(problem(RELEASES, decay="cos(x)"), 1, 0, method=fd.MonteCarlo())
