import math

import mpmath
import numba
import numpy as np
import pytest

from fpde_dask.sampling import elementary, uniforms

rng = np.random.default_rng(1)
SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -3.0,
    0.5,
    -0.5,
    5e-324,
    1e308,
    -1e308,
    np.inf,
    -np.inf,
    np.nan,
]


def spread(low, high):
    return 10.0 ** rng.uniform(low, high, 500)


def both_signs(x):
    return np.concatenate([x, -x])


def in_a_loop(function, x):
    """As the kernels use it: inlined and vectorised."""

    @numba.njit(error_model="numpy")
    def loop(x, out):
        for i in range(x.size):
            out[i] = function(x[i])

    out = np.empty_like(x)
    loop(x, out)
    return out


def minus_log_u(u):
    return -mpmath.log(u) if u > 0 else -mpmath.log1p(u)


NEAR_ZEROS = np.arange(1, 400) * (math.pi / 2)
FUNCTIONS = {
    "log": (elementary.log, mpmath.log, [spread(-307, 308), 1 + both_signs(spread(-15, -0.3))]),
    "log_any": (elementary.log_any, mpmath.log, [spread(-323, -290), spread(-1, 1)]),
    "exp": (elementary.exp, mpmath.exp, [rng.uniform(-700, 700, 500), both_signs(spread(-20, 0))]),
    "exp_any": (elementary.exp_any, mpmath.exp, [rng.uniform(-745, 709.7, 1000), [709.78, -744]]),
    "expm1": (elementary.expm1, mpmath.expm1, [both_signs(spread(-30, 2))]),
    "sinpi": (elementary.sinpi, mpmath.sinpi, [both_signs(spread(-300, 0)), spread(-1, 9), [1, 2]]),
    "sin": (elementary.sin, mpmath.sin, [both_signs(spread(-9, 12)), NEAR_ZEROS]),
    "cos": (elementary.cos, mpmath.cos, [both_signs(spread(-9, 12)), NEAR_ZEROS]),
    "tanh": (elementary.tanh, mpmath.tanh, [both_signs(spread(-20, 4))]),
    "exponential": (
        uniforms.exponential,
        minus_log_u,
        [both_signs(spread(-300, -0.31)), both_signs(spread(-18, -0.31))],
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_within_four_ulp_of_mpmath(name):
    function, reference, parts = FUNCTIONS[name]
    x = np.concatenate(parts)
    with mpmath.workdps(50):
        exact = np.array([float(reference(mpmath.mpf(value))) for value in x.tolist()])
    assert (np.abs(in_a_loop(function, x) - exact) / np.spacing(np.abs(exact))).max() <= 4


@pytest.mark.parametrize(
    ("function", "reference"),
    [(elementary.exp_any, np.exp), (elementary.log_any, np.log), (elementary.tanh, np.tanh)],
)
def test_special_values_are_numpys(function, reference):
    with np.errstate(all="ignore"):
        expected = reference(SPECIAL)
    np.testing.assert_allclose([function(x) for x in SPECIAL], expected, rtol=1e-15)


def test_power_is_numpys_for_ordinary_and_special_values():
    values = [*SPECIAL, 0.3, 7.5, -2.5]
    with np.errstate(all="ignore"):
        expected = np.array([[np.power([x, x], [y, y])[0] for y in values] for x in values])
    found = [[elementary.power(x, y) for y in values] for x in values]
    np.testing.assert_allclose(found, expected, rtol=3e-13)
