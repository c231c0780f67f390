"""Where and when particles are born. At t = 0, u is the mean of the initial density."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpde_dask as fd
from benchmarks.harness import serial
from tests.forward.solutions import assert_field, assert_total, at_half_order, forward, normal
from tests.support import table

X = np.linspace(-2, 2, 9)
SPIKE = np.zeros((300, 400))
SPIKE[37, 311] = 1.0


def in_dim(dim, initial, **options):
    return forward(initial, space=fd.FractionalLaplacian(2, dim=dim), **options)


@pytest.mark.parametrize(
    ("dim", "initial", "mass"),
    [
        (1, "exp(-x^2) + 1e6*exp(-(1e6*(x - 517.3))^2)", 2 * np.sqrt(np.pi)),
        (1, "1/(1 + x^2)", np.pi),
        (1, "exp(-|x|)/sqrt(|x|)", 2 * np.sqrt(np.pi)),
        (1, "exp(-x)/(1 + exp(-x))^2", 1),
        (1, "(x - 0.3)*exp(-x^2)", -0.3 * np.sqrt(np.pi)),
        (1, lambda x: 50 * stats.norm.pdf(x, 1.3, 0.002), 50),
        (2, "exp(-(x^2 - 1.8*x*y + y^2))", np.pi / np.sqrt(0.19)),
        (2, "exp(-r^2) + 1e4*((x + y - 30)^2 + (x - y)^2 < 2e-4)", 2 * np.pi),
        (2, "exp(-(x - 5e5)^2 - (1e3*(y - 4e6))^2)", np.pi * 1e-3),
        (2, table(SPIKE, outside=0, x1=np.arange(300.0), x2=np.arange(400.0)), 1),
        (2, "1*(|r - 3| < 0.1)", 1.2 * np.pi),
        (3, "exp(-r^2) + 1e6*exp(-1e4*((x - 9)^2 + (y + 7)^2 + z^2))", 2 * np.pi**1.5),
        (10, "exp(-pi*r^2)", 1),
    ],
)
@pytest.mark.long
@pytest.mark.usefixtures("untraced")
def test_all_of_the_mass_is_found(dim, initial, mass):
    ds = serial(in_dim(dim, initial), 0, {"x1": X}, paths=2**19, seed=1)
    assert_total(ds, "mass", mass, 0.015 * abs(mass))
    assert "warnings" not in ds.attrs


@pytest.mark.parametrize(
    ("dim", "domain", "volume"),
    [
        (2, fd.Ball([0, 0], 1) - fd.Ball([0, 0], 0.5), 0.75 * np.pi),
        (6, fd.Box(0, 2), 64),
        (20, fd.Reflecting(fd.Ball(3, 2)), np.pi**10 / special.gamma(11) * 2**20),
    ],
)
def test_a_constant_fills_its_domain(dim, domain, volume):
    ds = serial(in_dim(dim, 1, domain=domain), 0, {"x1": X}, seed=1)
    assert_total(ds, "mass", volume, 0.01 * volume)


def test_a_density_spreads_from_where_it_is():
    p = in_dim(2, "exp(-((x - 1)^2 + y^2)/2)/(2*pi)")
    ds = serial(p, [0, 0.5], {"x2": X, "x1": X}, paths=2**21, seed=1)
    exact = [np.outer(normal(X, 0.5, 0, v), normal(X, 0.5, 1, v)) for v in (1, 2)]
    assert_field(ds, exact, 0.025)


def test_a_source_adds_its_mass_in_real_time():
    p = forward(0, [fd.PointSource(-1, "2*t"), fd.PointSource(1)], alpha=0.5, start=1)
    ds = serial(p, [1, 1.001, 3], X, paths=2**20, seed=1)

    def born_at(s):
        return at_half_order(
            lambda v: 2 * s * normal(X, 0.5, -1, 2 * v) + normal(X, 0.5, 1, 2 * v), 3 - s
        )

    nodes, weights = special.roots_legendre(24)
    shares = (nodes + 1) / 2  # the age is 2·share⁴
    exact = sum(4 * w * k**3 * born_at(3 - 2 * k**4) for k, w in zip(shares, weights, strict=True))
    assert_field(ds.sel(t=[3]), exact, 0.02)
    np.testing.assert_allclose(ds.mass, [0, 3.001e-3, 10], rtol=2e-3)


@pytest.mark.long
def test_a_brief_pulse_in_a_small_place_is_found():
    p = forward(0, "1e9*(|t - 3.3| < 5e-7)*(|x - 0.5| < 5e-4)")
    ds = serial(p, [3, 3.8], X, paths=2e5, seed=1)
    assert_field(ds, [0 * X, normal(X, 0.5, 0.5, 1)])
    assert not ds.clt_upper[0].any()


@pytest.mark.long
def test_a_steady_plume_is_sharp_long_after_the_start():
    p = forward(0, fd.PointSource(0), space=fd.FractionalLaplacian(2, diffusivity=0.1, drift=1))
    ds = serial(p, 1e5, [1, 2, 3], rtol=0.03, seed=1)
    assert_field(ds, [1, 1, 1], 0.07)
    assert ds.attrs["paths"] < 2e8
    assert_total(ds, "mass", 1e5, 1e3)


def test_a_source_with_a_pole_at_the_start_has_its_mass():
    ds = serial(forward(0, fd.PointSource(0, "1/sqrt(t)")), 1, X, paths=2e5, seed=1)
    exact = integrate.quad_vec(lambda v: 2 * normal(X, 0.5, 0, 2 * (1 - v * v)), 0, 1)[0]
    assert_field(ds, exact)


@pytest.mark.parametrize(
    ("initial", "source", "mass"),
    [
        ("|x|^-0.5*exp(-x^2)", None, special.gamma(0.25)),
        (0, "|t - 0.5|^-0.5*exp(-x^2)", np.sqrt(8 * np.pi)),
        (0, fd.PointSource(0, "(1 - t)^-0.5"), 2),
    ],
)
def test_a_birth_that_rounding_puts_on_a_pole_is_no_fault(initial, source, mass):
    ds = serial(forward(initial, source), 1, [0, 1], paths=2**16, seed=1)
    assert abs(ds.mass - mass) < 2 * (ds.mass_upper - ds.mass) < 0.01 * mass


def test_a_steeper_pole_is_refused():
    with pytest.raises(ValueError, match=r"near t = 0, .* too steep for particles"):
        serial(forward(0, "t^-0.9*exp(-x^2)"), 1, [0, 1])


@pytest.mark.parametrize(
    ("dim", "initial", "message"),
    [
        (1, 1, "mass of initial is infinite.*Cut it off"),
        (1, "1/(1 + |x|)", "mass of initial is infinite"),
        (2, "exp(-x1^2)", "mass of initial is infinite"),
        (1, "exp(x)", "mass of initial is infinite"),
        (1, np.cos, "mass of initial is infinite"),
        (5, "1/(1 + r^4)", "mass of initial is infinite"),
        (1, "exp(-x^2)/|x - 1|", "infinite near x = 1"),
        (1, "sqrt(1 - x^2)", "initial is not finite"),
        (1, table([0, 1, 1.0], x=[0, 1, 2]), "outside="),
        (6, "exp(-100*((x1 - 3)^2 + r^2 - x1^2))", "Write it in r"),
    ],
)
def test_densities_that_cannot_be_shared_out_are_refused(dim, initial, message):
    with pytest.raises(ValueError, match=message):
        serial(in_dim(dim, initial), 1, {"x1": X})


@pytest.mark.usefixtures("untraced")
def test_a_density_that_is_never_found_is_reported():
    ds = serial(forward("1*(x > 5)", domain=fd.Interval(-1, 1)), 1, X, paths=100)
    assert "initial is 0 wherever particles can start" in ds.attrs["warnings"]
    with pytest.raises(ValueError, match="0 wherever it was tried"):
        serial(forward(lambda x: 1.0 * (abs(x - 3e5) < 1e-3)), 1, X, paths=100)
    assert "warnings" not in serial(forward(0), 1, X, paths=100).attrs


@pytest.mark.long
@pytest.mark.parametrize(("dim", "sharpness"), [(2, 1e4), (3, 400)])
@pytest.mark.usefixtures("untraced")
def test_a_narrow_peak_of_a_callable_is_found_whole(dim, sharpness):
    def density(x):
        peak = sharpness ** (dim / 2) * np.exp(
            -sharpness * ((x.T - [2.3, 1.7, 2.3][:dim]) ** 2).sum(1)
        )
        return (np.exp(-(x**2).sum(axis=0)) + peak) / np.pi ** (dim / 2)

    p = forward(density, space=fd.FractionalLaplacian(2, dim))
    ds = serial(p, 1, {f"x{k + 1}": np.linspace(-4, 4, 9) for k in range(dim)}, seed=1)
    assert abs(ds.mass - 2) < 4 * ds.mass_stderr < 0.03
