"""Polygons with holes and parts, from files and GIS objects."""

import json

import numpy as np
import pytest
import shapely

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.problem import model_of
from tests.support import assert_covered, problem

PLANE = fd.FractionalLaplacian(2, dim=2)
LEFT, RIGHT = [[0, 0], [1, 0], [1.3, 1], [0, 1]], [[1, 0], [2, 0], [2, 1], [1.3, 1], [1.1, 1 / 3]]
SITE = shapely.MultiPolygon(
    [shapely.box(0, 0, 2, 2) - shapely.box(0.5, 0.5, 1, 1), shapely.box(3, 0, 4, 1)]
)


def placed(domain):
    return model_of(problem(0, space=PLANE, domain=domain)).domain


def test_holes_and_parts_in_every_form(tmp_path):
    geometry = shapely.force_3d(SITE, 412.0).__geo_interface__
    features = {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": geometry}],
    }
    (tmp_path / "a.geojson").write_text(json.dumps(features), encoding="utf-8-sig")
    (tmp_path / "a.wkt").write_text(SITE.wkt)
    (tmp_path / "b.wkt").write_text("".join(f"SRID=0;{part.wkt};\n" for part in SITE.geoms))
    forms = SITE, geometry["coordinates"], *tmp_path.iterdir()
    (polygon,) = {fd.Polygon(each, crs="planar") for each in forms} | {fd.Polygon(SITE)}
    points = np.random.default_rng(0).uniform(-1, 5, (2, 2000))
    signs = np.where(shapely.contains_xy(SITE, *points), -1, 1)
    exact = signs * shapely.distance(SITE.boundary, shapely.points(points.T))
    np.testing.assert_allclose(placed(polygon).measure(points), exact, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "id;Northing;Easting\n1;0;0\n2;0;2,5\n3;1;0",
        "0,0\n2.5,0\n0,1",
        "id,easting,northing\n,m,cm\n1,0,0\n2,2.5,0\n3,0,100\nTotal,2.5,100",
    ],
)
def test_vertices_in_columns(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert fd.Polygon(tmp_path / "a.csv") == fd.Polygon([[0, 0], [2.5, 0], [0, 1]])


POND = shapely.box(14.99, 59.995, 15.01, 60.005)
# Its sides on the ellipsoid of WGS 84, times the scale at the middle of a UTM zone.
POND_SIDES = 0.9996 * np.array([0.02 * 55_800.0, 0.01 * 111_412.3])


@pytest.mark.parametrize(
    "text",
    [
        shapely.to_geojson(POND),
        POND.wkt,
        f"SRID=4326;{POND.wkt}",
        "lat,lon\n" + "".join(f"{y},{x}\n" for x, y in POND.exterior.coords),
        "X,Y\n" + "".join(f"{x},{y}\n" for x, y in POND.exterior.coords),
        None,
    ],
)
def test_a_pond_in_degrees_is_projected_or_refused(tmp_path, text):
    (tmp_path / "pond").write_text(text or "")
    given = tmp_path / "pond" if text else POND
    with pytest.raises(ValueError, match=r'may be longitudes and latitudes.*crs="EPSG:32633"'):
        fd.Polygon(given)
    pond = fd.Polygon(given, crs="EPSG:32633")
    np.testing.assert_allclose(np.ptp(pond.vertices, axis=0), POND_SIDES, rtol=3e-4)
    in_km = problem(0, space=PLANE, domain=~pond, units={"x": "km"}).domain
    assert in_km == ~fd.Polygon(np.divide(pond.vertices, 1000))
    assert fd.Polygon(given, crs="planar").vertices == fd.Polygon(POND.exterior.coords[:]).vertices


def test_an_outline_that_declares_its_crs(tmp_path):
    site = shapely.box(5e5, 6.6e6, 5.01e5, 6.601e6)
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}
    (path := tmp_path / "site").write_text(json.dumps(site.__geo_interface__ | {"crs": named}))
    assert fd.Polygon(path) == fd.Polygon(site)
    in_metres = problem(0, space=PLANE, domain=fd.Polygon(path), units={"x": "m"}).domain
    np.testing.assert_allclose(np.ptp(in_metres.vertices, axis=0), 1000 * 1200 / 3937)
    for text, crs, cause in (
        (f"SRID=3857;{site.wkt}", None, "Mercator"),
        (f"SRID=32633;{site.wkt}\nSRID=32632;{site.wkt}", None, "different SRIDs"),
        (f"{site.wkt}\nPOINT (1 2)", None, "not valid WKT"),
        (site.wkt, "EPSG:32633", "not longitudes and latitudes"),
        (POND.wkt, "EPSG:4326", "no map in lengths"),
        (POND.wkt, "UTM", "no known CRS"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=cause):
            fd.Polygon(path, crs=crs)


@pytest.mark.parametrize("origin", [(0, 0), (512_345.6, 5_412_345.7)])
@pytest.mark.parametrize(
    "join",
    [
        lambda a, b: fd.Polygon([[a], [b]]),
        lambda a, b: fd.Polygon(a) | fd.Polygon(b),
        lambda a, b: (fd.Polygon(a) - fd.Ball([9, 9], 1)) | fd.Polygon(b),
    ],
    ids=["parts", "union", "cut"],
)
def test_a_shared_border_is_no_boundary(join, origin):
    room = placed(join(np.add(LEFT, origin), np.add(RIGHT, origin)))
    points = np.add([[1.15, 0.5], [1.06, 0.2], [1.9, 0.5]], origin).T.copy()
    np.testing.assert_allclose(room.measure(points), [-0.5, -0.2, -0.1], atol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("is_closed", [False, True])
def test_two_parts_have_the_mode_of_the_whole_room(is_closed):
    room, wave = fd.Polygon(LEFT) | fd.Polygon(RIGHT), "cos" if is_closed else "sin"
    domain = fd.Reflecting(room) if is_closed else room
    p = problem(f"{wave}(pi*x1/2)*{wave}(pi*x2)", alpha=1, space=PLANE, domain=domain)
    exact = np.exp(-0.05 * 1.25 * np.pi**2) * getattr(np, wave)([0.6 * np.pi, 0.3 * np.pi]).prod()
    assert_covered(serial(p, 0.05, [[1.2, 0.3]], paths=2**18, seed=1), exact, 0.005)


@pytest.mark.long
def test_a_hole_holds_its_boundary_data():
    p = problem(0, space=PLANE, domain=fd.Polygon(SITE), exterior="log(hypot(x1 - 0.7, x2 - 0.7))")
    ds = serial(p, np.inf, [[1.3, 1.3], [3.5, 0.5]], paths=2**19, seed=1)
    assert_covered(ds, np.log(np.hypot([0.6, 2.8], [0.6, 0.2])), 0.005)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([LEFT, np.add(RIGHT, 5)], "Rings after the first are holes"),
        (shapely.Point(0, 0), "holds a Point"),
        ({"type": "FeatureCollection", "features": []}, "empty"),
        (np.add([[0, 0], [1, 1], [1, 0], [0, 1]], 5_412_345), r"\(5412345.5, 5412345.5\)"),
    ],
)
def test_mistake(given, message):
    with pytest.raises(ValueError, match=message):
        fd.Polygon(given)


@pytest.mark.parametrize("decimals", [2, 3])
@pytest.mark.parametrize("angle", np.linspace(0.1, 1.5, 8))
def test_rounded_coordinates_leave_no_sliver(angle, decimals):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def surveyed(points):
        return (np.array(points) @ turn + [512_345.67, 5_412_345.89]).round(decimals)

    boxes = (0, 0, 100, 100), (100, 0, 200, 43), (100, 43, 200, 100)
    parts = [fd.Polygon(surveyed(shapely.box(*each).exterior.coords)) for each in boxes]
    points = surveyed([[100, 43], [100, 70], [100, 10]]).T.copy()
    found = placed(parts[0] | parts[1] | parts[2]).measure(points)
    np.testing.assert_allclose(found, [-43, -30, -10], atol=0.03)


def test_a_thin_gap_of_even_width_stays():
    parts = [shapely.box(0, 0, 1, 1), shapely.box(1.00001, 0, 2, 1), shapely.box(0, 1, 2, 2)]
    room = placed(fd.Polygon(shapely.MultiPolygon(parts)))
    np.testing.assert_allclose(room.measure(np.array([[0.9, 0.5], [0.5, 1]])), [-0.1, -0.5])


def tile(x, y):
    return fd.Box([x, y / 2], [x + 1, y / 2 + 0.5])


@pytest.mark.long
@pytest.mark.parametrize(
    "domain",
    [
        fd.Reflecting(fd.Polygon(LEFT)) | fd.Reflecting(fd.Polygon(RIGHT)),
        fd.Reflecting(fd.Box(0, 1)) | fd.Reflecting(fd.Box([1, 0], [2, 1])),
        fd.Reflecting(tile(0, 0) | tile(0, 1) | tile(1, 0) | tile(1, 1)),
    ],
    ids=["polygons", "boxes", "tiles"],
)
def test_walled_parts_that_touch_make_one_room(domain):
    p = problem("cos(pi*x1/2)", alpha=1, space=PLANE, domain=domain)
    exact = np.exp(-0.1 * np.pi**2 / 4) * np.cos(0.35 * np.pi)
    assert_covered(serial(p, 0.1, [[0.7, 0.3]], paths=2**17, seed=1), exact, 0.006)


@pytest.mark.parametrize(
    "other",
    [
        fd.Polygon([[1, 0], [2, 0], [2, 1], [1, 1]]),
        fd.Reflecting(fd.Box([1, 0.5], [9, 0.52]), rate=1),
        fd.Reflecting(fd.HalfSpace([-1, 0], -1)),
    ],
)
def test_other_walls_of_no_thickness_are_refused(other):
    p = problem(1, space=PLANE, domain=fd.Reflecting(fd.Box(0, 1)) | other)
    with pytest.raises(ValueError, match=r"only touch at x = \[1\."):
        serial(p, 1, [[0.5, 0.5]])


def test_an_absorbing_face_in_line_with_a_wall():
    domain = fd.Reflecting(fd.Box(0, [2, 1])) - fd.Box([1, 0], [3, 1])
    p = problem(0, 1, alpha=1, space=PLANE, domain=domain)
    assert_covered(serial(p, np.inf, [[0.5, 0.9]], paths=2**17, seed=1), 0.375, 0.005)
