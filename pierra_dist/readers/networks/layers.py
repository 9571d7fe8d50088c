"""A layer of a GIS file as a table with a geometry for each row."""

import json
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.geometry import gis_library
from pierra_dist.readers.tables.files import File, parsing
from pierra_dist.readers.tables.formats import as_text, cell_text
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Matrix
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed

log = Notes(__name__)

_SIGNATURES = {b"SQLite format 3\0": "a GeoPackage", b"\0\0\x27\x0a": "a shapefile", b"fgb\x03": "FlatGeobuf"}


@dataclass(frozen=True, eq=False)
class Layer:
    """The attributes and the geometries of a layer, with its coordinate system if that is known."""

    table: Table
    geometries: Matrix
    """A Shapely object, or None, for each row."""
    crs: str | None


def gis_format(file: File) -> str | None:
    """The name of the file's GIS format, or None.

    Only these formats are passed to GDAL, because files in some of its other formats can make it fetch web addresses.
    """
    if any(member.lower().endswith(".shp") for member in file.members):
        return "a zipped shapefile"
    is_json = re.search(r"(?m)^\s*\{", file.opening[:1000]) and re.search(r'"type"\s*:\s*"Feature', file.opening)
    forms = (form for signature, form in _SIGNATURES.items() if file.head.startswith(signature))
    return next(forms, "GeoJSON" if is_json else None)


def read_layer(file: File, kind: str) -> Layer:
    """The layer named after a '#', or else the only one whose geometries are of this kind: 'Line' or 'Point'."""
    form = gis_format(file) or ""
    with parsing(file.name, form):
        fields, geometries, crs = _geojson(file) if form == "GeoJSON" else _by_gdal(file, form, kind)
    if not len(geometries):
        raise InputError(f"{file.name} has no {kind.lower()}s")
    if file.hints.crs and crs and crs != file.hints.crs:
        log.warning("%s states the coordinate system %.60s; --crs overrules it.", file.name, crs)
    cells = [_cells(values) for values in fields.values()] or [pl.Series([""] * len(geometries))]
    table = Table.from_columns(file.name, cells, np.arange(len(geometries)) + 1, "feature", "point")
    return Layer(replace(table, header=list(fields) or [""]), geometries, file.hints.crs or crs)


def layer_of_centroids(file: File) -> str | None:
    """The name of a layer of nodes with the field is_centroid, as a project of AequilibraE has beside its links."""
    if gis_format(file) != "a GeoPackage" or not file.on_disk:
        return None
    pyogrio = gis_library("pyogrio", file.name)
    with parsing(file.name, "a GeoPackage"), warnings.catch_warnings(action="ignore"):
        source = str(file.path.resolve())
        points = (name for name, kind in pyogrio.list_layers(source).tolist() if "Point" in (kind or ""))
        return next((name for name in points if "is_centroid" in pyogrio.read_info(source, layer=name)["fields"]), None)


def _geojson(file: File) -> tuple[dict[str, Any], Matrix, str | None]:
    """Read GeoJSON without GDAL, which would change the properties' types and fetch a linked coordinate system."""
    shape = gis_library("shapely.geometry", f"{file.name} is GeoJSON, which").shape
    content = json.loads(file.text)
    features = content.get("features", [content])
    geometries = np.full(len(features), None)
    for number, feature in enumerate(features):
        with parsing(f"feature {number + 1} of {file.name}", "a geometry"):
            geometries[number] = feature.get("geometry") and shape(feature["geometry"])
    rows = [feature.get("properties") or {} for feature in features]
    fields = {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
    if all("id" in feature for feature in features):
        fields.setdefault("id", [feature["id"] for feature in features])
    return fields, geometries, ((content.get("crs") or {}).get("properties") or {}).get("name")


def _by_gdal(file: File, form: str, kind: str) -> tuple[dict[str, Any], Matrix, str | None]:
    pyogrio, shapely = (gis_library(module, f"{file.name} is {form}, which") for module in ("pyogrio", "shapely"))
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        source = _source(file, form)
        layer = _choose_layer(file, dict(pyogrio.list_layers(source).tolist()), kind)
        options = {"layer": layer, "encoding": file.hints.encoding if "shapefile" in form else None}
        key = pyogrio.read_info(source, **options)["fid_column"]
        facts, keys, shapes, values = pyogrio.raw.read(source, return_fids=True, datetime_as_string=True, **options)
    for complaint in {str(item.message) for item in complaints if item.category is RuntimeWarning}:
        log.warning("%s: %s", file.name, complaint.partition("\n")[0])
    fields = dict(zip(facts["fields"].tolist(), values, strict=True))
    fields.setdefault(key or "fid", keys)  # GDAL hides a table's primary key, which may be the link's id
    undefined = re.match(r'ENGCRS|LOCAL_CS|.{0,12}"Undefined', facts["crs"] or "")
    return fields, shapely.from_wkb([] if shapes is None else shapes), None if undefined else facts["crs"]


def _source(file: File, form: str) -> str | bytes:
    if file.members:
        folder = next(member for member in file.members if member.lower().endswith(".shp")).rpartition("/")[0]
        return f"/vsizip/{{{file.path.resolve()}}}/{folder}".rstrip("/")
    if form == "a shapefile":
        beside = {path.suffix.lower() for path in file.path.parent.iterdir() if path.stem == file.path.stem}
        if absent := " and ".join(sorted({".shx", ".dbf"} - beside)):
            raise InputError(f"{file.name} is one part of a shapefile; put its {absent} beside it")
    return str(file.path.resolve()) if file.on_disk else file.content


def _choose_layer(file: File, layers: dict[str, str | None], kind: str) -> str:
    if file.part is not None:
        if file.part not in layers:
            raise InputError(f"{file.path} has no layer {file.part!r}, only {listed(list(layers), 8)}")
        return file.part
    fitting = [name for name, held in layers.items() if kind in (held or "")]
    fitting = fitting or [name for name, held in layers.items() if held == "Unknown"]
    if not fitting:
        raise InputError(f"{file.name} has no layer of {kind.lower()}s; its layers are {listed(list(layers), 8)}")
    if len(fitting) > 1:
        raise InputError(f"{file.name} has the layers {listed(fitting, 8)}; name one, as in '{file.path}#{fitting[0]}'")
    if len(layers) > 1:
        log.info("%s: the layer %r holds the %ss, and is read", file.name, fitting[0], kind.lower())
    return fitting[0]


def _cells(values: Any) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        return as_text(pl.Series(values))
    return pl.Series([cell_text(value) for value in values], dtype=pl.String)
