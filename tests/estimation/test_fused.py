import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import open_tally
from fpde_dask.estimation import fused
from fpde_dask.runs.request import Request
from fpde_dask.scoring.assembler import Assembler
from tests.support import problem

EVERYTHING = (
    "cos(x) + tan(x/(9 + abs(x))) + tanh(x) + exp(-x**2) + 1/cosh(x) + log(1 + abs(x))"
    " + log2(2 + sin(x)) + log10(3 + sin(x)**3) + sign(x) + heaviside(x, 0.5) + floor(sin(x))"
    " + ceil(cos(x)) + where((x < 1) & (x >= -1) | (x == 3), maximum(x, 0), minimum(0, cos(x)))"
    " + (not x <= 2) + (x != 0) * (x > 5) + 2**cos(x) + sqrt(abs(x)) + abs(x)**0.3"
)


def plan_of(p, x, method=None):
    return open_tally(Request.checked(p, [0.5, 2], x, method=method, seed=1)).plan


def both_ways(plan, monkeypatch):
    """A batch through NumPy, through the fused loop, and the blocks that the latter gave up on."""
    assert fused.saving(plan.estimator.free.stencils)
    plain, redone = plan.batch(0, 5000), []
    by_numpy = Assembler.on_whole_space

    def spy(assembler, *arguments):
        # The threaded cluster may still be finishing a batch of an earlier test.
        redone.append(assembler is plan.estimator.assembler)
        return by_numpy(assembler, *arguments)

    monkeypatch.setattr(Assembler, "on_whole_space", spy)
    plan.estimator.fuse_from = 0
    return plain, plan.batch(0, 5000), sum(redone)


@pytest.mark.parametrize(
    ("p", "x", "method"),
    [
        (problem(EVERYTHING), [-1, 0, 2], None),
        (problem("(1 - x^2)^0.75*(abs(x) < 1) + (x > 0)/sqrt(x + 1) + sech(x)"), [0, 2], None),
        (problem(0, "(t > 0.7)*(t - 0.7)^0.9*(x > 0)*log(x) + sec(sin(x)) + coth(2+|x|)"), 0, None),
        (problem("abs(x)", "t*abs(x)**1.2", decay=0.3), [0, 2], None),
        (problem(2, "x2*exp(-r**2)", dim=50), {"x1": [0, 1], "x7": [1, 2]}, fd.QuasiMonteCarlo()),
    ],
)
def test_the_fused_loop_gives_numpys_sums(p, x, method, monkeypatch):
    plain, compiled, redone = both_ways(plan_of(p, x, method), monkeypatch)
    assert not redone
    np.testing.assert_allclose(compiled.powers, plain.powers, rtol=1e-11, atol=1e-9)


def test_huge_angles_go_back_to_numpy(monkeypatch):
    plain, compiled, redone = both_ways(plan_of(problem("cos(x) > 0", beta=0.1), 0), monkeypatch)
    assert redone
    np.testing.assert_array_equal(compiled.powers, plain.powers)


def test_the_fused_loop_drops_no_nan():
    plan = plan_of(problem("maximum(0, log(2000 - minimum(x, 3000)))"), 0)
    plan.estimator.fuse_from = 0
    with pytest.raises(ValueError, match="initial is not finite"):
        [plan.batch(index, 10**9) for index in range(50)]


@pytest.mark.usefixtures("untraced")
def test_only_a_long_run_compiles():
    lone, surface = (plan_of(problem(), x).estimator.fuse_from for x in (0, np.arange(5000)))
    assert surface < 10**5 < 10**7 < lone < 10**9
    assert plan_of(problem(np.cos), 0).estimator.fuse_from == np.inf
    assert plan_of(problem("erf(x)"), 0).estimator.fuse_from == np.inf
