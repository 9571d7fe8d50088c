"""Draw the example's files again. The town and its travel times are invented."""

import csv
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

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


def write(name, header, rows):
    with (Path(__file__).parent / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main():
    random, arcs, columns = np.random.default_rng(1), [], []
    for pace, jam, corridors in ROADS:
        slowdown = 1 + jam * (random.random(2 * DAYS) < JAM_CHANCE) * random.uniform(0.6, 1.6, 2 * DAYS)
        for ends in (ends for corridor in corridors for ends in pairwise(corridor.split())):
            length = np.hypot(*np.subtract(*(PLACES[end] for end in ends)))
            for tail, head in (ends, ends[::-1]):
                arcs.append((f"R{len(arcs) + 1}", tail, head))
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


if __name__ == "__main__":
    main()
