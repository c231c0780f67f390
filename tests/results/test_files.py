import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import FIXTURES, problem

RESULTS = {
    "paper": lambda: serial(problem(), [0, 1], [0, 1, 2], paths=1000, seed=2**100),
    "constant": lambda: serial(problem(1, regularity=fd.Regularity()), 1, 0, atol=0.1),
    "points": lambda: serial(
        problem(lambda x: np.cos(x[0]), dim=3), [1, 2], np.eye(3)[:2], paths=500, seed=1
    ),
    "box": lambda: serial(
        problem("cos(r)", dim=3), 1, {"x3": [0, 1], "x1": [2, 3, 4]}, paths=500, seed=1
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_round_trips_change_nothing_and_open_in_plain_xarray(name, tmp_path):
    again = ds = RESULTS[name]()
    for suffix in ("nc", "zarr", "zarr", "nc"):
        fd.save(again, path := tmp_path / f"result.{suffix}")
        again = fd.load(path)
        xr.testing.assert_identical(again, ds)
        assert {k: type(v) for k, v in again.attrs.items()} == {
            k: type(v) for k, v in ds.attrs.items()
        }
        xr.testing.assert_identical(xr.load_dataset(path), ds)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.nc", "result.zarr"]


@pytest.mark.parametrize(
    ("name", "columns", "last"),
    [
        ("paper", ["t", "abar", "x"], [1, 1, 2]),
        ("points", ["t", "abar", "point", "x1", "x2", "x3"], [2, 2, 1, 0, 1, 0]),
        ("box", ["t", "abar", "x3", "x1"], [1, 1, 1, 4]),
    ],
)
def test_csv_has_one_row_a_grid_point(name, columns, last, tmp_path):
    fd.save(ds := RESULTS[name](), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == [*columns, *ds.data_vars]
    assert table[columns].values[-1].tolist() == last
    np.testing.assert_allclose(table["u"], ds.u.values.ravel(), rtol=1e-13)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_failed_save_keeps_the_old_result(suffix, tmp_path):
    fd.save(ds := RESULTS["paper"](), path := tmp_path / f"result.{suffix}")
    with pytest.raises(TypeError):
        fd.save(ds.assign_attrs(broken=object()), path)
    assert fd.load(path).identical(ds)
    assert list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_written_or_read_is_named(tmp_path):
    ds = RESULTS["paper"]()
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "thesis.tex").touch()
    (tmp_path / "text.nc").write_text("text")
    fd.save(ds.assign_attrs(format_version=99), tmp_path / "later.nc")
    fd.save(xr.Dataset({"a": 1}), tmp_path / "other.nc")
    for call, message in [
        (lambda: fd.save(ds, tmp_path / "out.txt"), "must end in"),
        (lambda: fd.save(ds, tmp_path / "none" / "out.nc"), "does not exist"),
        (lambda: fd.save(ds, tmp_path / "mine.zarr"), "holds other files"),
        (lambda: fd.load(tmp_path / "out.csv"), "export only"),
        (lambda: fd.load(tmp_path / "none.nc"), "no result at"),
        (lambda: fd.load(tmp_path / "text.nc"), "damaged"),
        (lambda: fd.load(tmp_path / "other.nc"), "not a result"),
        (lambda: fd.load(tmp_path / "later.nc"), "format version 99"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            call()


def test_format_1_opens():
    ds = fd.load(FIXTURES / "result-v1.nc")
    assert (ds.attrs["seed"], ds.attrs["paths"], ds.u.shape) == ("5", 100_000, (2, 2))
    assert fd.load(FIXTURES / "result-v1.zarr").identical(ds)


def test_a_file_put_into_a_zarr_store_is_not_lost_with_it(tmp_path):
    ds = fd.load(FIXTURES / "result-v1.nc")
    fd.save(ds, tmp_path / "u.zarr")
    (tmp_path / "u.zarr" / "notes.txt").touch()
    with pytest.raises(FileExistsError, match=r"such as notes\.txt"):
        fd.save(ds, tmp_path / "u.zarr")


@pytest.mark.parametrize(("name", "mode"), [("u.nc", 0o600), ("u.csv", 0o664), ("u.zarr", 0o700)])
def test_saving_over_a_result_keeps_its_permissions(tmp_path, name, mode):
    ds, path = fd.load(FIXTURES / "result-v1.nc"), tmp_path / name
    fd.save(ds, path)
    path.chmod(mode)
    fd.save(ds, path)
    assert path.stat().st_mode & 0o777 == mode
