"""Points and lines on the Earth: coordinate systems and lengths."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pierra_dist.errors import InputError, PierraError, install_command
from pierra_dist.model.background import Shapes
from pierra_dist.readers.tables.quantities import LENGTH
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Indices, Mask, Matrix, Point, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_EARTH_RADIUS = 6_371_008.8
_LONGEST_IN_DEGREES = 3
"""Few roads run for three degrees, or 330 km, between two nodes."""
_ASTRAY = 200
"""A line that ends this many metres from its node casts doubt on the columns that name the nodes."""
_LINE, _RING, _MULTILINE = 1, 2, 5  # Shapely's numbers for these kinds of geometry


def gis_library(module: str, purpose: object) -> Any:
    """Import one of the libraries of the optional extra, or say how to install them."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise PierraError(f"{purpose} needs the GIS libraries: {install_command('gis')}") from None


def on_globe(points: Matrix) -> bool:
    """Whether the points can be longitudes and latitudes."""
    return bool((np.abs(points) <= [180, 90]).all())


def in_degrees(points: Matrix, crs: str | None, file: str) -> Matrix:
    """The points as longitudes and latitudes of WGS 84. Without a coordinate system they stay as they are."""
    if crs is None:
        return points
    if crs.upper() not in ("EPSG:4326", "4326", "URN:OGC:DEF:CRS:OGC:1.3:CRS84", "WGS84"):
        pyproj = gis_library("pyproj", f"the coordinate system of {file}")
        try:
            transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f"{file}: {crs[:60]!r} is no known coordinate system; give --crs EPSG:NUMBER") from None
        points = np.column_stack(transformer.transform(*points.T.tolist()))
    if not on_globe(points):
        raise InputError(f"{file}: the coordinates do not fit the system {crs[:60]!r}; name the right one with --crs")
    return points


def metres_between(some: Matrix, others: Matrix) -> Vector:
    """Great-circle distances between points in degrees. They differ from those on the ellipsoid by under 0.6 %."""
    chords = np.linalg.norm(in_space(some) - in_space(others), axis=-1)
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * _EARTH_RADIUS), 1)))


def in_space(points: Matrix) -> Matrix:
    """Turn longitudes and latitudes into Cartesian coordinates, in metres from the centre of the Earth."""
    lon, lat = np.radians(points).T
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.asarray(_EARTH_RADIUS * np.stack(directions, axis=-1))


@dataclass(frozen=True, eq=False)
class Lines:
    """The geometry of each row of a table, which is a line through several points. A row may have none."""

    shapes: Shapes
    straight: bool = False
    """Whether only the two ends are known, so that a length cannot be measured."""
    heights: Vector | None = None
    """The height of each point, with NaN for none."""
    planar: bool = False
    """Whether the coordinates are metres in a local plane, although they are small enough to be degrees."""

    @classmethod
    def from_shapely(cls, geometries: Matrix, table: Table, crs: str | None, geojson: bool = False) -> "Lines":
        shapely = gis_library("shapely", table.name)
        geometries, kinds = geometries.copy(), shapely.get_type_id(geometries)
        for row in np.flatnonzero(~np.isin(kinds, (-1, _LINE, _RING, _MULTILINE)))[:1]:
            raise table.error(row, None, f"the geometry is a {geometries[row].geom_type}, but an arc is a line")
        several = np.flatnonzero(shapely.get_num_geometries(geometries) > 1)
        geometries[several] = shapely.line_merge(geometries[several], directed=True)
        if len(broken := np.flatnonzero(shapely.get_num_geometries(geometries) > 1)):
            log.warning(
                "%s: the parts of %s do not join up, first at %s %d. Each is read from its first point to its last.",
                *(table.name, counted(len(broken), "line"), table.line_noun, table.lines[broken[0]]),
            )
        spatial, owners = shapely.get_coordinates(geometries, include_z=True, return_index=True)
        points = np.ascontiguousarray(spatial[:, :2])
        if not np.isfinite(points).all():
            raise table.error(owners[np.isfinite(points).all(axis=1).argmin()], None, "a coordinate is not a number")
        starts = np.searchsorted(owners, np.arange(len(geometries) + 1))
        planar = crs is None and len(points) > 0 and on_globe(points)
        planar = planar and np.nanmedian(shapely.length(geometries)) > _LONGEST_IN_DEGREES
        # GeoJSON is meant to hold degrees, so there the numbers must be round as well.
        if planar := bool(planar and (not geojson or (points.round(1) == points).all())):
            log.warning(
                "%s states no coordinate system. As degrees its lines would be hundreds of kilometres long, so the "
                "coordinates are taken as metres. If they are degrees, give --crs EPSG:4326.",
                table.name,
            )
        return cls(Shapes(in_degrees(points, crs, table.name), starts), heights=spatial[:, 2], planar=planar)

    @property
    def are_degrees(self) -> bool:
        return not self.planar and on_globe(self.shapes.points)

    @property
    def present(self) -> Mask:
        return np.diff(self.shapes.starts) > 0

    def metres(self, unit: str | None = None) -> Vector | None:
        """The lengths, with NaN for a row with no line. None if they cannot be measured.

        Degrees are measured on the WGS 84 ellipsoid. Other coordinates need their `unit`, unless they are `planar`.
        """
        points, starts = self.shapes.points, self.shapes.starts
        if self.straight or not len(points) or not (self.are_degrees or self.planar or unit):
            return None
        if self.are_degrees:
            steps = gis_library("pyproj", "measuring lines").Geod(ellps="WGS84").line_lengths(*points.T.tolist())
        else:
            steps = np.hypot(*np.diff(points, axis=0).T) * LENGTH.sizes[unit or "m"]
        owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        lengths = np.bincount(owners[1:], np.where(owners[1:] == owners[:-1], steps, 0), len(starts) - 1)
        return np.where(self.present, lengths, np.nan)

    def of_rows(self, rows: Indices) -> Shapes:
        counts = np.diff(self.shapes.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(counts)])
        places = np.arange(starts[-1]) + np.repeat(self.shapes.starts[rows] - starts[:-1], counts)
        return Shapes(self.shapes.points[places], starts)

    def node_coordinates(self, tails: list[str], heads: list[str], file: str) -> dict[str, Point]:
        """Where each node lies. A line is taken as drawn backwards if its ends then match more of its neighbours'."""
        rows, ends = np.flatnonzero(self.present), self.ends()
        nodes = [labels[row] for labels in (tails, heads) for row in rows]
        as_drawn, turned = self.shapes.points[ends], self.shapes.points[np.roll(ends, len(rows))]
        x, y = np.concatenate([as_drawn, turned]).round(5).T
        votes = pl.DataFrame({"node": 2 * nodes, "x": x, "y": y}).select(pl.len().over("node", "x", "y")).to_numpy()
        for_drawn, for_turned = votes.reshape(2, 2, -1).sum(axis=1)
        points = np.where(np.tile(for_turned > for_drawn, 2)[:, None], turned, as_drawn)
        places = {node: (x, y) for node, (x, y) in zip(nodes[::-1], points[::-1].tolist(), strict=True)}
        if len(nodes) and self.are_degrees:
            astray = metres_between(points, np.array([places[node] for node in nodes])) > _ASTRAY
            if astray.mean() > 0.1:
                log.warning(
                    "%s: lines that share a node, such as %r, end far apart. If those columns hold no nodes, "
                    "join the lines by their ends with --columns tail=,head=",
                    *(file, nodes[astray.argmax()]),
                )
        return places

    def ends(self) -> Indices:
        """The indices in `shapes.points` of every line's first point, followed by those of every line's last point."""
        return np.concatenate([self.shapes.starts[:-1][self.present], self.shapes.starts[1:][self.present] - 1])
