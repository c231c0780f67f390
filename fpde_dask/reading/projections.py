"""Longitudes and latitudes as lengths on a map, by pyproj."""

import re
from typing import Any

import numpy as np

from fpde_dask._checks import Array

PLANAR = "planar"
DEGREES = "EPSG:4326"
_MERCATOR = re.compile(r"\b(3857|900913|102100|3395)\b")


def may_be_degrees(points: Array) -> bool:
    longitudes, latitudes = points.T
    return bool(longitudes.min() >= -180 and longitudes.max() <= 360 and abs(latitudes).max() <= 90)


def stretches(crs: Any) -> bool:
    """Whether it is a web map's, whose metres are twice too long at 60°."""
    return bool(_MERCATOR.search(str(crs)[:200]))


def zone_of(points: Array) -> str:
    """The UTM zone of these longitudes and latitudes."""
    longitude, latitude = np.median(points, axis=0)
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def projected(rings: list[Array], source: Any, target: Any) -> list[Array]:
    pyproj = _pyproj()
    if not (system := _system(target)).is_projected:
        raise ValueError(
            f"crs={target!r:.60} is no map in lengths; give a projected one, such as a UTM zone"
        )
    transformer = pyproj.Transformer.from_crs(_system(source), system, always_xy=True)
    found = [np.column_stack(transformer.transform(*ring.T)) for ring in rings]
    if not all(np.isfinite(ring).all() for ring in found):
        raise ValueError(f"it lies beyond what crs={target!r:.60} can show; give one for its place")
    return found


def length_unit(crs: Any) -> str:
    metres = _system(crs).axis_info[0].unit_conversion_factor
    return "m" if metres == 1 else f"{metres!r} m"


def _system(crs: Any) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f'{crs!r:.60} is no known CRS; give crs one such as "EPSG:32633", or "{PLANAR}"'
        ) from error


def _pyproj() -> Any:
    try:
        import pyproj
    except ImportError as error:
        raise ValueError(
            "a CRS needs pyproj: pip install 'fpde-dask[gis]'. If the numbers are in the "
            f'problem\'s unit of length already, give crs="{PLANAR}"'
        ) from error
    return pyproj
