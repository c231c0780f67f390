"""Mistakes get a message that names them, before any task is sent."""

import dataclasses
import math
import pickle
import threading

import numpy as np
import pytest

import fpde_dask as fd
from fpde_dask.runs.run import Run
from tests.support import problem

LOCK = threading.Lock()


def locked(x, lock=LOCK):
    with lock:
        return np.cos(x)


def solve(initial="cos(x)", source=None, t=1, x=0, dim=1, **options):
    return fd.solve(problem(initial, source, dim=dim), t, x, **options)


MISTAKES = [
    (lambda: fd.Caputo(1.5), r"alpha must be in \(0, 1\]"),
    (lambda: fd.Caputo(math.nan), "alpha must be finite"),
    (lambda: fd.Caputo([0.5]), "alpha must be a real number"),
    (lambda: fd.MixedCaputo([0.5, 0], [1, 1]), "orders must be in"),
    (lambda: fd.MixedCaputo([0.5, 1], [1, -1]), "weights must not be negative"),
    (lambda: fd.MixedCaputo([0.5, 1], [1]), "2 orders but 1 weights"),
    (lambda: fd.FractionalLaplacian(0), r"beta must be in \(0, 2\]"),
    (lambda: fd.FractionalLaplacian(1, dim=2.5), "dim must be a whole number"),
    (lambda: fd.FractionalLaplacian(1, dim=10**9), "dim must be at most"),
    (lambda: fd.FractionalLaplacian(1, diffusivity=-1), "diffusivity must be positive"),
    (lambda: fd.FractionalLaplacian(1, dim=3, drift=[1, 2]), "drift has shape"),
    (lambda: fd.RieszFeller(1, skew=1.1), "skew must be in"),
    (lambda: fd.SpectralStable(1, [[1, 1]], [1]), "directions must be unit vectors"),
    (lambda: fd.SpectralStable(1, [[1, 0], [1]], [1, 1]), "directions has rows of different"),
    (lambda: fd.SpectralStable(1, [[1, 0]], [-1]), "weights must not be negative"),
    (lambda: fd.Brownian(2, [[1, 2], [2, 1]]), "positive semi-definite"),
    (lambda: fd.Brownian(2, [[1e-20, 1e-9], [1e-9, 1]]), "positive semi-definite"),
    (lambda: fd.Brownian(2, [[0, 0.1], [0.1, 1]]), "positive semi-definite"),
    (lambda: fd.Brownian(covariance=-1), "positive semi-definite"),
    (lambda: fd.Brownian(2, [[1, 0.5], [0, 1]]), "symmetric"),
    (lambda: fd.Brownian(3, np.eye(2)), "covariance has shape"),
    (lambda: fd.Riemann(0), "step must be positive"),
    (lambda: fd.Riemann(0.1, "middle"), "endpoint must be"),
    (lambda: fd.MonteCarlo("yes"), "tail_weighting must be"),
    (lambda: fd.Regularity(holder_constant=1), "together"),
    (lambda: fd.Problem(fd.Brownian(), fd.Caputo(1), 1), "time must be an operator"),
    (lambda: problem(None), "initial must be an expression"),
    (lambda: problem(decay=math.inf), "decay must be finite"),
    (lambda: problem(parameters={"2k": 1}), "the name '2k'"),
    (lambda: problem(parameters={"k": "big"}), "parameter k must be a real number"),
    (lambda: problem("K*x", parameters={"k": 1}), "did you mean the parameter 'k'"),
    (lambda: problem(0, np.vectorize(lambda x, t: x * t)), "in that order"),
    (lambda: solve(lambda x: x[:, 0], x=[0, 0], dim=2), "Points are columns"),
    (lambda: solve(lambda x: x[:, 0]), "flat array of points"),
    (lambda: solve(0, "sqrt(t - 0.7)"), r"source is not finite \(NaN\) at t = 0.[0-6]"),
    (lambda: problem("x3", dim=2), "no x3 when dim is 2"),
    (lambda: problem("x", dim=4), "use x1 … x4"),
    (lambda: problem("t*x"), "cannot depend on t"),
    (lambda: problem(lambda t, x: x), "cannot depend on t"),
    (lambda: problem(lambda t: t), "cannot depend on t"),
    (lambda: problem(0, lambda x, t: x * t), r"\(x, t\) but must take x, or \(t, x\)"),
    (lambda: problem(0, lambda t: t), "even if x is unused"),
    (lambda: problem(0, lambda x1, x2: x1 * x2, dim=2), r"one array of shape \(dim, n\)"),
    (lambda: solve(checkpoint=True), "checkpoint must be the name of a file"),
    (lambda: solve(t=-1), "before start"),
    (lambda: solve(t=[[1, 2]]), "t must be a number or a 1-D array"),
    (lambda: solve(t=[]), "t is empty"),
    (lambda: solve(x=[0, np.nan]), "x must be finite"),
    (lambda: solve(x=1j), "x must hold real numbers"),
    (lambda: solve("r", x=[[0, 0, 0]], dim=2), "points of length 2"),
    (lambda: solve("r", x={"x3": 0}, dim=2), "axis 'x3' but dim is 2"),
    (lambda: solve("r", x=dict.fromkeys(["x1", "x2"], range(10**4)), dim=2), "the limit is"),
    (lambda: solve(paths=0), "paths must be at least 1"),
    (lambda: solve(paths=10.5), "paths must be a whole number"),
    (lambda: solve(paths=5, method=fd.QuasiMonteCarlo()), "at least 16"),
    (lambda: solve(seed=-1), "seed must be at least 0"),
    (lambda: solve(confidence=95), "0.95 for 95%"),
    (lambda: solve(atol=0), "atol or rtol must be positive"),
    (lambda: solve(method="riemann"), "method must be"),
    (lambda: solve(client="tcp://127.0.0.1:1"), "client must be"),
    (lambda: solve("abs(x)", atol=0.1, method=fd.MonteCarlo(False)), "need an interval"),
    (lambda: solve(math.cos), "Vectorise it: use np.cos"),
    (lambda: solve(lambda x: 1 if x > 0 else 0), "Vectorise it"),
    (
        lambda: solve(lambda x: np.vectorize(lambda y: 0 if y < 1 else math.exp(-y))(x)),
        "rounds its values to integers",
    ),
    (lambda: solve(lambda x: x.nothing), "initial raised .* AttributeError"),
    (lambda: solve(lambda x: np.exp(1j * x)), "complex values"),
    (lambda: solve(lambda x: 1.0), "one value a point"),
    (lambda: solve(lambda x: None), "must return real numbers"),
    (lambda: solve(lambda x: np.cos(x).sum(axis=1), x=[0] * 5, dim=5), "one value a point"),
    (lambda: solve(lambda x: np.cos(x - x.mean())), "depends on the other points"),
    (lambda: solve(np.sqrt), r"initial is not finite \(NaN\) at x = -"),
    (lambda: solve(np.ma.sqrt), "initial is not finite"),
    (lambda: solve(0, "log(x)"), "source is not finite"),
    (lambda: solve("sin(x)/x", t=[0, 1]), "not finite at the grid point"),
    (lambda: solve("1e200*cos(x)"), "sums overflow"),
    (lambda: solve(lambda x, lock=LOCK: locked(x, lock)), "initial cannot be pickled"),
    (lambda: solve(0, "cos(x)", method=fd.Riemann(1e-12)), "would never end"),
    (lambda: solve(0, "cos(x)", method=fd.Riemann(1e-7), paths=1e12), "would never end"),
    (lambda: solve(0, "t", method=fd.Riemann(0.1)), "MonteCarlo"),
]


@pytest.mark.parametrize(("call", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(call, message, monkeypatch):
    monkeypatch.setattr(Run, "start", lambda *_: pytest.fail("tasks were sent"))
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    "initial",
    ["where(abs(x) > 1e4, sqrt(-abs(x)), 1)", lambda x: np.sqrt(1e4 - abs(x).clip(0, 2e4))],
)
@pytest.mark.usefixtures("untraced")
def test_a_rare_nan_ends_the_run(initial):
    sweep = fd.submit(problem(initial), 1, 0, paths=1e9, seed=1)
    with pytest.raises(ValueError, match="initial is not finite"):
        sweep.result()
    assert sweep.snapshot().attrs["stop_reason"] == "failed"


@pytest.mark.parametrize(
    "value",
    [
        fd.MixedCaputo(np.array([0.5, 1]), [1, 2]),
        fd.RieszFeller(1.5, 2, drift=np.array([1, 2])),
        fd.SpectralStable(1.5, np.eye(2), [1, 2]),
        fd.Brownian(2, np.ones((2, 2))),
        fd.Riemann(0.1, "left"),
        fd.QuasiMonteCarlo(),
        problem("cos(k*x)", parameters={"k": 2}),
        problem("cos(x)", 2, regularity=fd.Regularity(offset=1)),
    ],
)
def test_objects_are_frozen_picklable_and_print_as_code(value):
    assert pickle.loads(pickle.dumps(value)) == value
    assert hash(eval(repr(value), vars(fd).copy())) == hash(value)
    with pytest.raises(dataclasses.FrozenInstanceError):
        value.dim = 3
