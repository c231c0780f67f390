"""The limit of u as t → ∞."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.mesh.generator import Generator
from fpde_dask.mesh.line import Line
from fpde_dask.mesh.marching import Check
from fpde_dask.mesh.model import Model
from fpde_dask.mesh.reacting import Reacting
from fpde_dask.mesh.space import Space

_MOST_STEPS = 5000
_MOST_ERROR = 0.05  # of u's size, in one step on the way
_NO_LIMIT = "u has no limit as t → inf: {}. Ask for a finite t"


def steady_state(model: Model, space: Space, check: Check, guess: Array | None = None) -> Array:
    """With a reaction, it is the one that is reached from φ, or else from the `guess`."""
    times = np.array([model.start])
    generator, load, *_ = space.system(times)
    if model.reaction:
        start = space.initial if guess is None else guess * space.is_free
        return _settled(generator, load[0], Reacting(model, space, times), start, times, check)
    held = np.zeros(len(space.x))
    if isinstance(space, Line):
        gone = _ends_of_no_return(model, space)
        held[gone], is_free = space.initial[gone], space.is_free.copy()
        is_free[gone] = False
        generator = generator._replace(is_free=is_free)
    free = generator.is_free.astype(float)
    with np.errstate(all="ignore"):
        solve = generator.resolvent(0.0)
        lifetimes = solve(free)[generator.is_free]
        losses = np.abs(generator(free[None]))[0]
    if not (losses > 1e-13 * np.abs(generator.bands[0]).sum(axis=0) + _rounding(generator)).any():
        raise ValueError(
            "at t = inf something must end the paths: give an absorbing face, a wall with a rate "
            "or a decay, or ask for a finite t"
        )
    if not (lifetimes > -1e-3 * np.abs(lifetimes).max()).all():
        raise ValueError(
            _NO_LIMIT.format("what a negative decay or rate adds outweighs the losses")
        )
    return held + solve((load + generator(held[None]))[0] * free)


def _rounding(generator: Generator) -> Array | float:
    return sum(1e-13 * np.abs(scales[0] * np.diag(matrix)) for scales, matrix in generator.dense)


def _ends_of_no_return(model: Model, line: Line) -> list[int]:
    """The far ends from which no drift brings paths back. Those that get there keep φ."""
    ends = []
    for node, outward in ((0, -1), (len(line.x) - 1, 1)):
        if line.is_free[node] and node not in line.faces:
            x, times = line.x[[node]], np.array([model.start])
            distance = line.survey.reach.distance(x)
            pull = -outward * model.drift.trial(x, times) / distance
            spread = model.noise.trial(x, times) * model.damping(1 / distance)
            is_lost = model.domain or pull < -spread
            if is_lost and pull <= spread and not model.decay.trial(x, times) > 1e-3 * spread:
                ends.append(node)
    return ends


def _settled(
    generator: Generator, load: Array, reaction: Reacting, state: Array, times: Array, check: Check
) -> Array:
    """Linearly implicit Euler steps that grow until they are Newton's (pseudo-transient)."""
    free = generator.is_free.astype(float)

    def rates(state: Array) -> Array:
        return (generator(state[None]) + load + reaction(state[None], times))[0]

    reaction.check(state, times[0])
    change, slopes = rates(state), reaction.slopes(state, times[0])
    shift = max(float(np.abs(slopes).max()), 1e-6)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            check()
            solve = generator.resolvent(shift - slopes)
            move, gains = solve(change), shift * solve(free)
            after = rates(state + move)
            size = max(np.abs(state).max(), np.abs(state + move).max(), 1e-300)
            error = np.abs(solve(after - shift * move)).max() / size
            # A long step would also settle on a state that is unstable.
            is_stable = (np.abs(gains - 1) < 2).all() or not move.any()
            if not (error < _MOST_ERROR and is_stable):
                shift *= 4
                continue
            if np.abs(move).max() <= 1e-11 * size and (gains.max() < 0.01 or not move.any()):
                return state + move
            if size > 1e100:
                raise ValueError(_NO_LIMIT.format("the reaction makes it grow without bound"))
            state, change = state + move, after
            slopes = reaction.slopes(state, times[0])
            shift /= 4 if error < _MOST_ERROR / 16 else 1.3
    raise ValueError(_NO_LIMIT.format("it has not settled, as a front that travels never does"))
