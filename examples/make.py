"""Draw the example's files again. The town and its travel times are invented. This needs the extra `gis`."""

import csv
import gzip
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyogrio
import pyproj
import shapely

PLACES = {
    "Harbour": (0.0, 3.0),
    "Westgate": (2.0, 5.6),
    "Ridge": (5.5, 7.0),
    "Quarry": (9.2, 6.8),
    "Eastgate": (12.0, 5.9),
    "Market": (3.0, 3.2),
    "Bridge": (6.2, 3.9),
    "Station": (9.4, 3.5),
    "Marsh": (2.4, 0.6),
    "Mill": (6.0, 0.2),
    "Orchard": (10.4, 0.9),
    "Airport": (14.0, 3.4),
}
"""Kilometres east and north."""

# Each kind of road has its minutes per kilometre, a jam that all its roads share on some days, and its corridors.
ROADS = [
    (1.15, 0.9, ["Harbour Westgate Ridge Quarry Eastgate Airport"]),
    (1.60, 0.3, ["Harbour Market Bridge Station Airport", "Westgate Market Marsh", "Ridge Bridge Mill"]),
    (1.55, 0.05, ["Harbour Marsh Mill Orchard Airport", "Quarry Station Orchard"]),
]
DAYS, JAM_CHANCE = 60, 0.25
LANE = ("Mill", "Station")
"""A one-way lane that only the GeoPackage has. No detector watches it."""
READINGS = ("05:00", "07:00", "07:30", "08:00", "08:30", "13:00")


def write(name, header, rows):
    with (Path(__file__).parent / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def in_degrees(points):
    return np.asarray(points) / [85, 111] + [-30, 40]


def write_town(streets):
    """A GeoPackage with a gently curved line for each street, in a projected coordinate system."""
    project = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:32626", always_xy=True).transform
    along, lines = np.linspace(0, 1, 9)[:, None], []
    for number, (tail, head, *_) in enumerate(streets):
        start, step = np.array(PLACES[tail]), np.subtract(PLACES[head], PLACES[tail])
        bend = (-1) ** number * 0.05 * np.sin(np.pi * along) * [-step[1], step[0]]
        lines.append(shapely.linestrings(np.round(project(*in_degrees(start + along * step + bend).T), 1).T))
    tails, heads, paces, _ = zip(*streets, strict=True)
    metres = shapely.length(lines).round()
    fields = {
        "id": np.array([f"S{number + 1}" for number in range(len(streets))], dtype=object),
        "from": np.array(tails, dtype=object),
        "to": np.array(heads, dtype=object),
        "oneway": np.array(["yes" if street[:2] == LANE else "no" for street in streets], dtype=object),
        "length_m": metres,
        "free_flow_time": (metres / 1000 * paces).round(1),
    }
    (path := Path(__file__).parent / "town.gpkg").unlink(missing_ok=True)
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2025-03-01T00:00:00Z"})  # the same bytes every time
    layer = {"layer": "streets", "geometry_type": "LineString", "crs": "EPSG:32626", "SPATIAL_INDEX": "NO"}
    pyogrio.raw.write(path, shapely.to_wkb(lines), list(fields.values()), list(fields), **layer)


def write_speeds(streets):
    """A feed in km/h with a few gaps. The jams come on weekday mornings."""
    random, lines = np.random.default_rng(2), ["timestamp,link_id,speed"]
    for day in (date(2025, 3, 1) + timedelta(number) for number in range(2 * DAYS)):
        jams = {jam: jam * (random.random() < JAM_CHANCE) * random.uniform(0.6, 1.6) for _, jam, _ in ROADS}
        for clock in READINGS:
            rush = day.weekday() < 5 and "07" <= clock < "09"
            for number, (*_, pace, jam) in enumerate(streets):
                speed = 60 / (pace * (1 + rush * jams[jam]) * random.lognormal(0, 0.06))
                lines += [f"{day} {clock},S{number + 1},{speed:.1f}"] if random.random() > 0.002 else []
    (Path(__file__).parent / "speeds.csv.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))


def write_mornings(arcs):
    """Seconds for each road and quarter of an hour, stamped in UTC. On weekdays a peak builds towards eight o'clock."""
    random, minutes, stamps, days = np.random.default_rng(3), np.arange(360, 600, 15), [], []
    _, free_flow, jams = map(np.array, zip(*arcs, strict=True))
    for day in (datetime(2025, 3, 3) + timedelta(number) for number in range(56)):
        sizes = {jam: (jam + 0.05) * random.lognormal(-0.4, 0.5) * (day.weekday() < 5) for _, jam, _ in ROADS}
        peak = np.exp(-(((minutes[:, None] - random.normal(480, 10)) / 40) ** 2)) * [sizes[jam] for jam in jams]
        seconds = 60 * free_flow * (1 + peak) * random.lognormal(0, 0.05, peak.shape)
        days.append(np.where(random.random(peak.shape) < 0.01, np.nan, 5 * (seconds / 5).round()))
        stamps += [day + timedelta(minutes=minute) for minute in minutes.tolist()]
    times = pl.Series("time", stamps).dt.replace_time_zone("Europe/Lisbon").dt.convert_time_zone("UTC")
    table = pl.DataFrame(np.vstack(days), [arc[0] for arc in arcs], nan_to_null=True).cast(pl.Int32)
    table.insert_column(0, times).write_parquet(Path(__file__).parent / "mornings.parquet", compression_level=19)


def main():
    random, arcs, columns, usual = np.random.default_rng(1), [], [], []
    for pace, jam, corridors in ROADS:
        slowdown = 1 + jam * (random.random(2 * DAYS) < JAM_CHANCE) * random.uniform(0.6, 1.6, 2 * DAYS)
        for ends in (ends for corridor in corridors for ends in pairwise(corridor.split())):
            length = np.hypot(*np.subtract(*(PLACES[end] for end in ends)))
            for tail, head in (ends, ends[::-1]):
                arcs.append((f"R{len(arcs) + 1}", tail, head))
                usual.append((arcs[-1][0], pace * length, jam))
                columns.append((pace * length * slowdown * random.lognormal(0, 0.06, 2 * DAYS)).round(1))
    days = [[date(2025, 3, 1) + timedelta(day), *row] for day, row in enumerate(np.transpose(columns).tolist())]
    header = ["date", *(arc[0] for arc in arcs)]
    write("roads.csv", ["id", "from", "to"], arcs)
    write("times.csv", header, days[:DAYS])
    write("later-times.csv", header, days[DAYS:])
    degrees = [(place, round(-30 + x / 85, 4), round(40 + y / 111, 4)) for place, (x, y) in PLACES.items()]
    write("places.csv", ["node", "lon", "lat"], degrees)
    spots = np.array(list(PLACES.values()))
    apart = np.linalg.norm(spots[:, None] - spots, axis=2).round(1).tolist()
    write("distances.csv", ["place", *PLACES], [[place, *row] for place, row in zip(PLACES, apart, strict=True)])
    write("trips.csv", ["source", "target"], [("Harbour", "Airport"), ("Airport", "Westgate"), ("Marsh", "Eastgate")])
    streets = [(*ends, pace, jam) for pace, jam, ways in ROADS for way in ways for ends in pairwise(way.split())]
    write_town([*streets, (*LANE, 1.55, 0)])
    write_speeds(streets)
    write_mornings(usual)


if __name__ == "__main__":
    main()
