"""Data with a pole are right, or refused, or withheld at the points that feel it."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpde_dask as fd
from fpde_dask.intervals.status import Status
from fpde_dask.results.dataset import is_withheld
from tests.support import assert_within_errors, problem, serial


def moment(power, alpha, beta):
    """E|X_T|^(−power) at t = 1."""
    g, share = special.gamma, power / beta
    of_motion = 2**-power * g((1 - power) / 2) * g(1 + share) / (math.pi**0.5 * g(1 + power / 2))
    return of_motion * g(1 - share) / g(1 - alpha * share)


@pytest.mark.parametrize("method", [None, fd.QuasiMonteCarlo()])
@pytest.mark.parametrize(
    ("power", "alpha", "beta", "at"),
    [(0.95, 1, 2, 0), (0.6, 0.5, 1.5, 0), (0.7, 0.5, 1, 2), (0.95, 0.2, 1.3, 1.3)],
)
def test_from_the_pole_itself(power, alpha, beta, at, method):
    p = problem(f"abs(x - {at})^(-{power})", alpha=alpha, beta=beta)
    ds = serial(p, 1, at, paths=2**19, seed=1, method=method)
    assert "warnings" not in ds.attrs
    assert_within_errors(ds, moment(power, alpha, beta))


def test_one_sided_with_a_drift_and_a_decay():
    p = problem("(x > 1)*(x - 1)^(-0.9)*exp(-x)", alpha=1, space=fd.Brownian(drift=0.5), decay=0.3)
    places = np.array([-1, 0.5, 1, 2])

    def exact(x):
        def smooth(y):
            return math.exp(-y - 0.3) * stats.norm.pdf(y - x - 0.5)

        return integrate.quad(smooth, 1, 12, weight="alg", wvar=(-0.9, 0))[0]

    assert_within_errors(serial(p, 1, places, paths=2**19, seed=1), list(map(exact, places)))


def test_in_three_dimensions_as_a_source():
    p = problem(0, "1/r^2", alpha=1, space=fd.Brownian(dim=3))

    def at(s):  # E‖x + B_s‖⁻² for ‖x‖ = 1
        return math.sqrt(2 / s) * special.dawsn(1 / math.sqrt(2 * s))

    ds = serial(p, 1, [[1, 0, 0]], paths=2**19, seed=1)
    assert_within_errors(ds, integrate.quad(at, 0, 1)[0])


@pytest.mark.parametrize(
    ("initial", "dim", "words"),
    [
        ("abs(x)^(-1.2)", 1, "u may be infinite"),
        ("1/abs(x - 0.3)", 1, "u may be infinite"),
        ("abs(x1 - 0.3)^(-0.8)", 2, "no variance"),
        ("abs(sin(3*x + 1))^(-0.8)", 1, "no variance"),
        ("abs(x - 0.3)^(-0.95) + abs(x - 0.3)^(-0.9)", 1, "no variance"),
    ],
)
def test_the_others_are_refused(initial, dim, words):
    with pytest.raises(ValueError, match=f"{words}.*Cap the singularity"):
        serial(problem(initial, alpha=1, beta=2, dim=dim), 1, {"x1": 0.1})


@pytest.mark.parametrize(
    ("source", "t", "x"), [("abs(x)^(-0.7)", 1, [1, 0]), ("abs(t - 0.5)^(-1.2)", [0.25, 1], 0)]
)
def test_only_the_points_that_feel_it_are_withheld(source, t, x):
    ds = serial(problem(0, source, alpha=1, beta=1), t, x, seed=1).squeeze()
    assert is_withheld(ds)
    assert ds.status.values.tolist() == [Status.STANDS, Status.INFINITE_VARIANCE]
    assert "source is singular" in ds.status.reason
    for name in ("u", "stderr", "clt_lower", "clt_upper"):
        assert np.isnan(ds[name]).values.tolist() == [False, True]
    assert ds.raw_mean[0] == ds.u[0]
    assert np.isfinite(ds.raw_mean).all()


def about_one(size):
    """E size(|B₁ − 1|)."""

    def part(log):
        d = math.exp(log)
        return d * size(d) * (math.exp(-((1 - d) ** 2) / 2) + math.exp(-((1 + d) ** 2) / 2))

    return sum(integrate.quad(part, k, k + 3)[0] for k in range(-90, 3, 3)) / math.sqrt(2 * math.pi)


def heat(initial, source=None):
    return problem(initial, source, alpha=1, space=fd.Brownian())


@pytest.mark.parametrize(
    ("initial", "size"),
    [
        ("min(abs(x - 1)^-0.9, 1e9)", lambda d: min(d**-0.9, 1e9)),
        ("min(abs(x - 1)^-0.9, 1e12)", lambda d: min(d**-0.9, 1e12)),
        ("(abs(x - 1) + 1e-12)^-0.9", lambda d: (d + 1e-12) ** -0.9),
        ("(abs(x - 1) + 1e-15)^-0.9", lambda d: (d + 1e-15) ** -0.9),
        (lambda x: (abs(x - 1) + 1e-15) ** -0.9, lambda d: (d + 1e-15) ** -0.9),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_a_cap_counts_however_high_it_is(initial, size):
    assert_within_errors(serial(heat(initial), 1, 0, paths=2**17, seed=1), about_one(size))


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("(abs(t - 0.5) + 1e-15)^-0.9", 20 * (0.5**0.1 - 1e-15**0.1)),
        ("(t + 1e-30)^-0.95", 20 * (1 - 1e-30**0.05)),
        (lambda t, x: (t + 1e-30) ** -0.95, 20 * (1 - 1e-30**0.05)),
        (lambda t, x: abs(t - 0.4) ** -0.9, 10 * (0.4**0.1 + 0.6**0.1)),
        ("abs(3*t - 1)^-0.9", 10 / 3 * (1 + 2**0.1)),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_so_does_one_in_time(source, integral):
    assert_within_errors(serial(heat(0, source), 1, 0, paths=2**17, seed=1), integral)


@pytest.mark.parametrize(
    ("initial", "source", "words"),
    [
        ("(abs(x - 1) + 1e-20)^-0.9", None, "levels off within 1e-20"),
        (0, "(abs(t - 0.5) + 1e-20)^-0.9", "levels off within 1e-20"),
        (0, "abs(x - t)^-0.9", "moves with t"),
        ("min(abs(x - 1)^-1.5, 1e18)", None, "cap is so high"),
        ("min(abs(x - 1)^-0.9, 1e5*abs(x - 1)^-0.5)", None, "no variance"),
    ],
)
def test_a_law_that_ends_unseen_is_refused(initial, source, words):
    with pytest.raises(ValueError, match=words):
        serial(heat(initial, source), 1, 0)


@pytest.mark.parametrize(
    ("initial", "source", "x"),
    [
        ("abs(x - 1)^-0.4 + 1e6*(x > 4.5)", None, 0),
        ("abs(x - 1)^-0.9 + 1e5*(abs(x + 2) < 1e-4)", None, 0),
        ("abs(x - 1)^-0.4", "1e6*(abs(x) < 1e-6)", 1),
    ],
)
def test_rare_values_beside_a_pole_leave_no_interval(initial, source, x):
    ds = serial(heat(initial, source), 1, x, paths=2**12, seed=1)
    assert np.isnan(ds.clt_lower).all()
    assert "too rare" in ds.attrs["warnings"]
