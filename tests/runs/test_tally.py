import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness import open_tally
from fpde_dask.intervals.goal import Goal
from fpde_dask.runs import pace
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Node, Tally
from fpde_dask.runs.task import merged_so_far
from tests.support import problem

SIZE = 64
pytestmark = pytest.mark.filterwarnings("ignore:Do not use the `random` module")


@functools.cache
def small_batches():
    plan = open_tally(Request.checked(problem("cos(x)"), 1, [0, 1], seed=1)).plan
    return replace(plan, tuning=replace(plan.tuning, batch_size=SIZE))


def finish(goal, rng, nodes=None, longest=16):
    """Tasks of any length, with results in any order."""
    tally, flying, cursor = Tally(small_batches(), goal, nodes or {}), [], 0
    while not tally.verdict:
        while len(flying) < 6 and (node := tally.next_node(cursor, rng.integers(longest + 1))):
            flying.append(node)
            cursor = node.end
        node = flying.pop(rng.integers(len(flying)))
        *_, done = merged_so_far(tally.plan, goal.paths, *node)
        for start, length, sums in done:
            if not tally.verdict:
                tally.add(Node(start, length), sums)
    return tally


@given(st.integers(1, 60 * SIZE), st.sampled_from([None, 0.025]), st.integers(0, 99))
def test_neither_task_length_nor_arrival_order_changes_a_bit(paths, atol, seed):
    goal = Goal.checked(paths, atol, None, 0.95)
    one = finish(goal, np.random.default_rng(0), longest=1).total()
    other = finish(goal, np.random.default_rng(seed)).total()
    assert one.paths == other.paths
    assert atol or one.paths == paths
    np.testing.assert_array_equal(one.powers, other.powers)


@given(st.integers(1, 30 * SIZE), st.integers(0, 30 * SIZE), st.integers(0, 99))
def test_an_extended_run_has_the_bits_of_an_unbroken_one(paths, more, seed):
    rng = np.random.default_rng(seed)
    short, long = (Goal.checked(n, None, None, 0.95) for n in (paths, paths + more))
    extended = finish(long, rng, finish(short, rng).nodes)
    np.testing.assert_array_equal(extended.total().powers, finish(long, rng).total().powers)


def test_a_quick_run_is_one_task_whose_pieces_are_nodes():
    tally = Tally(small_batches(), Goal.checked(43 * SIZE + 5, None, None, 0.95), {})
    whole = tally.next_node(0, 50)
    assert whole == (0, 44)
    assert whole.after(3) == [(3, 1), (4, 4), (8, 8), (16, 16), (32, 12)]
    assert whole.split(4) == [(0, 8), (8, 8), (16, 8), (24, 8), (32, 8), (40, 4)]


def test_few_nodes_are_held_behind_a_straggler():
    plan = small_batches()
    tally, sums = Tally(plan, Goal.checked(10**9, None, None, 0.95), {}), plan.batch(0, SIZE)
    for index in range(1, 2000):
        tally.add(Node(index, 1), sums)
    assert len(tally.nodes) <= 22
    with pytest.raises(AssertionError, match="count twice"):
        tally.add(Node(5, 1), sums)


def test_tasks_lengthen_with_the_cluster_but_not_past_a_workers_lifetime():
    timed = pace.Pace(result_bytes=24)
    assert timed.longest(2, 10**9) == 0
    timed.record(10, 0.02, None)
    assert timed.longest(10_000, 10**12) > 50 * timed.longest(100, 10**12)
    timed.record(10, 0.02, 600)
    assert timed.longest(10_000, 10**12) * 0.002 < 60
