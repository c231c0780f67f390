import json
import subprocess
import sys

import numpy as np
import psutil
import pytest
from distributed import Client, Future

import fpde_dask as fd
from benchmarks.harness import ROOT_OF_X, serial
from fpde_dask.cluster.local import local_cluster
from fpde_dask.runs.tally import Node, Tally
from tests.support import assert_same_bits, problem, wait_until

SURFACE = np.linspace(0, 10, 21), np.linspace(0, 10, 101)
RUNS = {
    "point": (problem(ROOT_OF_X, ROOT_OF_X), 5, 0, {"paths": 3_000_001}),
    "fused surface": (problem("cos(x)", "exp(-x**2)"), *SURFACE, {"paths": 50_000}),
    "lambda": (problem(lambda x: np.cos(x), lambda t, x: t * np.sin(x)), 1, [0, 1], {"paths": 3e5}),
    "riemann": (problem(1, ROOT_OF_X), [1, 2], [0, 1], {"paths": 5e4, "method": fd.Riemann(0.02)}),
    "sobol": (
        problem("cos(r)", dim=40),
        1,
        {"x1": 0},
        {"paths": 2e5, "method": fd.QuasiMonteCarlo()},
    ),
    "tolerance": (problem("cos(x)", space=fd.Brownian()), 1, 0, {"atol": 5e-4}),
    "large plan": (problem("cos(x)"), 1, np.linspace(0, 1, 50_000), {"paths": 600}),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_same_bits_on_threads_and_on_two_processes(name, processes):
    *arguments, options = RUNS[name]
    expected = serial(*arguments, seed=7, **options)
    assert expected.attrs["paths"] == options.get("paths", expected.attrs["paths"])
    assert fd.solve(*arguments, seed=7, **options).identical(expected)
    assert fd.solve(*arguments, seed=7, client=processes, **options).identical(expected)


def test_the_same_bits_on_one_process_that_is_the_current_client(tmp_path):
    *arguments, options = RUNS["point"]
    with local_cluster(1) as cluster, Client(cluster) as client:
        ds = fd.solve(*arguments, seed=7, **options)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
        for name in ("u.nc", "u.zarr"):  # xarray writes differently when it sees a client
            fd.save(ds, tmp_path / name)
            assert fd.load(tmp_path / name).identical(ds)
    assert_same_bits(ds, serial(*arguments, seed=7, **options))


def test_a_script_needs_no_main_guard_and_gains_no_default_client(tmp_path):
    (tmp_path / "script.py").write_text(
        "import fpde_dask as fd, distributed.client\n"
        "p = fd.Problem(fd.Caputo(0.5), fd.Brownian(), lambda x: x * x)\n"
        "ds = fd.solve(p, 1, 0, paths=1000, seed=1)\n"
        "print(ds.attrs['paths'], distributed.client._get_global_client())"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr, done.returncode) == ("1000 None\n", "", 0)


def test_local_clusters_listen_on_loopback_only(processes):
    fd.solve(problem(), 1, 0, paths=1000, seed=1)
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_the_dataset():
    ds = fd.solve(problem("cos(x)", start=-1), [2, -1], 0.5, paths=1000, seed=2**70)
    assert ds.u.dims == ("t", "x")
    assert ds.abar.values.tolist() == [3, 0]
    assert (ds.u.sel(t=-1).item(), ds.stderr.sel(t=-1).item()) == (np.cos(0.5), 0)
    assert ds.attrs["seed"] == str(2**70)
    assert json.loads(ds.attrs["problem"])["start"] == -1
    assert all("long_name" in variable.attrs for variable in ds.variables.values())


def test_a_drawn_seed_is_recorded():
    one, other = (fd.solve(problem("cos(x)"), 1, 0, paths=1000) for _ in range(2))
    assert one.u != other.u
    assert one.identical(fd.solve(problem("cos(x)"), 1, 0, paths=1000, seed=one.attrs["seed"]))


@pytest.mark.usefixtures("untraced")
def test_boxes_lists_expressions_and_callables_agree():
    def initial(x):
        return x[2] * np.exp(-(x**2).sum(axis=0) / 9)

    box = {"x4": [0, 1, 2], "x1": [-1, 0.5]}
    points = [[x1, 0, 0, x4, 0] for x4 in box["x4"] for x1 in box["x1"]]
    boxed = fd.solve(problem("x3*exp(-r**2/9)", dim=5), [1, 2], box, paths=1000, seed=1)
    listed = fd.solve(problem(initial, dim=5), [1, 2], points, paths=1000, seed=1)
    assert (boxed.u.dims, listed.u.dims) == (("t", "x4", "x1"), ("t", "point"))
    assert listed.x.values.tolist() == points
    np.testing.assert_allclose(boxed.u.values.reshape(2, 6), listed.u, atol=1e-14)


def test_a_source_that_is_singular_at_the_start_is_never_asked_for_it():
    p = problem(0, "(t - 1e6)**-0.05", alpha=0.9, start=1e6)
    assert np.isfinite(fd.solve(p, 1e6 + 1e-8, 0, seed=1).u).all()


def test_a_sweep_can_be_watched_and_cancelled_and_holds_few_tasks(processes):
    sweep = fd.submit(problem("cos(x)"), [0, 1], 0, paths=1e15, seed=1, client=processes)
    wait_until(lambda: sweep.snapshot().attrs["paths"] > 10**7)
    assert processes.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) < 12
    snapshot = sweep.snapshot()
    assert snapshot.attrs["stop_reason"] == "running"
    assert snapshot.u[1].item() == pytest.approx(0.4275836, abs=5 * snapshot.stderr[1].item())
    with pytest.raises(TimeoutError):
        sweep.result(timeout=0.01)
    assert not sweep.done()
    sweep.cancel()
    with pytest.warns(fd.AccuracyWarning, match="cancelled after"):
        assert sweep.result().attrs["paths"] >= snapshot.attrs["paths"]


def test_a_cancelled_sweep_frees_its_workers(monkeypatch):
    monkeypatch.setattr(Tally, "next_node", lambda _, cursor, __: Node(cursor, 2**30))  # weeks
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:

        def busy():
            return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

        sweep = fd.submit(problem(), 1, 0, paths=1e15, seed=1, client=client)
        wait_until(busy)
        sweep.cancel()
        monkeypatch.undo()
        after = fd.submit(problem("cos(x)"), 1, 0, seed=1, client=client).result(timeout=60)
        assert_same_bits(after, serial(problem("cos(x)"), 1, 0, paths=10**5, seed=1))


@pytest.mark.long
def test_with_no_workers_a_sweep_says_that_it_waits(caplog, tmp_path):
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        caplog.set_level("WARNING")  # a cluster silences every handler of Dask's logger
        sweep = fd.submit(problem("cos(x)"), [0, 1], 0, paths=1000, seed=1, client=client)
        wait_until(lambda: "Waiting for workers" in caplog.text)
        assert "waiting for workers" in repr(sweep)
        fd.save(sweep.snapshot(), tmp_path / "empty.nc")
        np.testing.assert_array_equal(fd.load(tmp_path / "empty.nc").u, [[1], [np.nan]])
        cluster.scale(1)
        assert sweep.result().attrs["paths"] == 1000


def test_a_closed_client_ends_the_run():
    with local_cluster(0) as cluster:
        with Client(cluster, set_as_default=False) as client:
            sweep = fd.submit(problem(), 1, 0, client=client)
        with pytest.raises(ConnectionError, match="closed"):
            sweep.result(timeout=60)


def test_progress_and_the_dashboards_address_go_to_standard_error(capsys):
    fd.solve(problem(), 1, 0, paths=10**6, seed=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100% 1,000,000 paths" in err
    assert "Dashboard: http://127.0.0.1:" in err


@pytest.mark.long
def test_runs_that_stop_with_results_on_the_way_leave_the_client_usable(caplog):
    quick = problem("cos(x)", space=fd.Brownian())
    for seed in range(150):
        ds = fd.submit(quick, 1, 0, atol=3e-3, seed=seed).result(timeout=60)
        assert ds.attrs["stop_reason"] == "tolerance"
    assert "never retrieved" not in caplog.text


def test_tasks_that_are_always_cancelled_end_the_run():
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        sweep = fd.submit(problem(), 1, 0, client=client)
        wait_until(
            lambda: client.cancel([Future(k, client) for k in [*client.futures]]) or sweep.done()
        )
        with pytest.raises(ConnectionError, match="again and again"):
            sweep.result()
