"""Polygons in WGS 84, cut where they cross the antimeridian (RFC 7946, section 3.1.9)."""

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from .._errors import InputError

_DECIMALS = 9
"""A tenth of a millimetre."""


def transformer_to_lonlat(crs: str) -> Transformer | None:
    try:
        return Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        return None


def to_lonlat(geometries: np.ndarray, crs: str) -> np.ndarray:
    transformer = transformer_to_lonlat(crs)
    assert transformer is not None
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    lon, lat = transformer.transform(*points.T)
    if not (np.isfinite(lon).all() and np.isfinite(lat).all()):
        raise InputError(
            "Some superpixels reach beyond the edge of the Earth in their CRS, so they have no "
            "longitude and latitude. Use .gpkg or .geoparquet, or mask those pixels."
        )
    # A global grid with pixel centres on the poles overshoots them by half a pixel.
    points = np.column_stack([lon, np.clip(lat, -90, 90)]).round(_DECIMALS)
    geometries = shapely.set_coordinates(geometries, points)
    jumps = (np.abs(np.diff(lon)) > 180) & (np.diff(owner) == 0)
    for index in np.union1d(owner[1:][jumps], owner[np.abs(points[:, 0]) > 180]):
        geometries[index] = _cut(geometries[index])
    return shapely.orient_polygons(geometries)


def _cut(geometry: shapely.Geometry) -> shapely.Geometry:
    pieces = []
    for polygon in shapely.get_parts(geometry):
        shell, *holes = map(_enclosed, shapely.get_rings(polygon))
        pieces.append(shell.difference(shapely.union_all(holes)) if holes else shell)
    return shapely.union_all(pieces)


def _enclosed(ring: shapely.LinearRing) -> shapely.Geometry:
    """The inside of a ring, within -180 to 180 degrees of longitude."""
    lon, lat = shapely.get_coordinates(ring).T
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:
        # The ring goes round a pole, so on a flat map its inside reaches the map's edge.
        pole = np.copysign(90, lat.mean())
        lon, lat = np.append(lon, [lon[-1], lon[0]]), np.append(lat, [pole, pole])
    pieces = []
    for turns in range(int((lon.min() + 180) // 360), int((lon.max() + 180) // 360) + 1):
        shifted = shapely.Polygon(np.column_stack([(lon - 360 * turns).round(_DECIMALS), lat]))
        whole = shapely.make_valid(shifted, method="structure", keep_collapsed=False)
        inside = shapely.get_parts(whole.intersection(shapely.box(-180, -90, 180, 90)))
        pieces += [piece for piece in inside if piece.area > 0]
    return shapely.union_all(pieces)
