"""The rings of polygons, from files and from the objects of GIS libraries."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpde_dask import _files
from fpde_dask._text import decoded

_AXES = {"x1": ("easting", "east", "e", "lon"), "x2": ("northing", "north", "n", "lat")}
_GROUPS = {"part", "ring", "hole", "polygon", "group", "shapeid", "vertex_part", "vertex_part_ring"}
_BINARY = b"\x00\x00'\n", b"SQLi", b"PK\x03\x04"


def is_outline(given: Any) -> bool:
    return isinstance(given, str | os.PathLike | Mapping) or hasattr(given, "__geo_interface__")


def outline(given: Any, name: str | None = None) -> Any:
    """As lists of points, or as lists of parts that are lists of rings. `name` is for errors."""
    if not isinstance(given, str | os.PathLike):
        return list(_parts(given))
    try:
        return _from_file(_files.real_path(given))
    except ValueError as error:
        raise ValueError(f"{name or os.path.basename(given)}: {error}") from error


def _from_file(path: Path) -> Any:
    if (data := path.read_bytes()).startswith(_BINARY):
        raise ValueError("save the outline as GeoJSON, or pass geopandas.read_file(…) to Polygon")
    text = decoded(data).strip()
    if text.startswith(("{", "[")):
        return list(_parts(found)) if isinstance(found := json.loads(text), dict) else found
    if not re.match(r"(?i)(srid=\d+;)?((multi)?polygon|geometrycollection)[ zm]*\(", text):
        return _from_columns(path)
    import shapely

    try:
        return list(_parts(shapely.from_wkt(text.rpartition(";")[2])))
    except shapely.errors.ShapelyError as error:
        raise ValueError(f"it is not valid WKT: {error}") from error


def _parts(given: Any) -> Iterator[Any]:
    match getattr(given, "__geo_interface__", given):
        case {"type": "FeatureCollection", "features": members}:
            yield from (part for member in members for part in _parts(member))
        case {"type": "GeometryCollection", "geometries": members}:
            yield from (part for member in members for part in _parts(member))
        case {"type": "Feature", "geometry": geometry}:
            yield from _parts(geometry) if geometry else ()
        case {"type": "MultiPolygon", "coordinates": parts}:
            yield from parts
        case {"type": "Polygon", "coordinates": rings}:
            yield rings
        case {"type": "LineString" | "LinearRing", "coordinates": [first, *_, last] as ring} if (
            first == last
        ):
            yield [ring]
        case {"type": kind}:
            raise ValueError(f"the outline holds a {kind!s:.30}, which has no inside; leave it out")
        case _:
            raise ValueError("the outline is not GeoJSON: it has no type such as Polygon")


def _from_columns(path: Path) -> Any:
    from fpde_dask.reading.columns import axis_named, read_columns

    names, columns, _ = read_columns(path)
    for name, column in zip(names, columns, strict=False):
        if name in _GROUPS and np.ptp(column):
            raise ValueError(f"its column {name} numbers several rings; save those as GeoJSON")
    if not names and len(columns) == 2:
        return columns.T
    found = [
        [k for k, name in enumerate(names) if axis_named(name) == axis or name in others]
        for axis, others in _AXES.items()
    ]
    if any(len(each) != 1 for each in found):
        raise ValueError("it needs a header that names one column x and one y")
    return columns[[each[0] for each in found]].T
