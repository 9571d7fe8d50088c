"""Observations in every layout, and the mean and covariance that come of them."""

import re
from datetime import date

import numpy as np
import polars as pl
import pytest

from pierra_dist import InputError
from pierra_dist.model.background import Observations
from pierra_dist.readers.observations import samples as reader
from pierra_dist.readers.observations.estimates import from_observations
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import Hints

TIMES = np.array([[1.5, 20.25, 3.5, 7.5], [2.5, 21.5, 3.25, 8.5], [4.5, 26.75, 3.75, 6.5]])
IDS, ENDS = ["L1", "L2", "L3", "L4"], (list("ABAC"), list("BCCD"))
NAMED = Costs("arcs.csv", 4, "arc", IDS, ends=ENDS, signed=False)
NUMBERED = Costs("arcs.csv", 4, "arc", ["10", "20", "30", "40"], ends=ENDS)
UNNAMED = Costs("arcs.csv", 4, "arc", ends=ENDS)
SHUFFLE = [2, 0, 3, 1]


def read_samples(name, costs, hints):
    return reader.read_samples(name, costs, hints).values


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def wide(labels, title=None, lead="2024-05-0{}"):
    """With the columns shuffled, and under a `title` a column before them."""
    rows = [[labels[column] for column in SHUFFLE], *TIMES[:, SHUFFLE]]
    if title is None:
        return text(rows)
    return text([lead.format(day) if day else title, *row] for day, row in enumerate(rows))


def long(header, pattern):
    cells = [(day, arc) for arc in SHUFFLE for day in range(3)]
    fields = (
        {"day": d, "id": IDS[a], "row": a, "ends": f"{ENDS[0][a]},{ENDS[1][a]}", "x": TIMES[d, a]} for d, a in cells
    )
    return header + "\n" + "".join(pattern.format(**field) + "\n" for field in fields)


def pairs(pattern):
    return [pattern.format(*ends) for ends in zip(*ENDS, strict=True)]


LAYOUTS = {
    "no header": (text(TIMES), NAMED),
    "no header, dates": (text([f"2024-05-0{day + 1}", *row] for day, row in enumerate(TIMES)), UNNAMED),
    "NumPy's savetxt": ("# L1 L2 L3 L4\n" + text(TIMES).replace(",", " "), NAMED),
    "ids": (wide(IDS), NAMED),
    "ids that are numbers": (wide(NUMBERED.ids), NUMBERED),
    "ids that are numbers, dates": (wide(NUMBERED.ids, "Datum"), NUMBERED),
    "ids that pandas made floats": (wide([10.0, 20.0, 30.0, 40.0]), NUMBERED),
    "ids with a prefix": (wide(["e10", "e20", "e30", "e40"]), NUMBERED),
    "dates": (wide(IDS, "date"), NAMED),
    "dates that are numbers": (wide(IDS, "day", "2024050{}"), NAMED),
    "an id and a time": (wide(IDS, "id,time", "{0},08:0{0}"), NAMED),
    "pandas' index": (wide(IDS, "", "{}"), NAMED),
    "pandas' index and header": (wide(range(4), "", "{}"), UNNAMED),
    "rows from 0": (wide(range(4)), UNNAMED),
    "rows from 1, as R names them": (wide(["V1", "V2", "V3", "V4"]), UNNAMED),
    "decimal commas, a title": ("Minutes\n" + wide(IDS, "date").replace(",", ";").replace(".", ","), NAMED),
    **{form: (wide(pairs(form)), UNNAMED) for form in ("{}-{}", "{}->{}", "{}{}", "time_{}_{}", "\"('{}', '{}', 0)\"")},
    "a row for each arc": (
        text([["id", "Mon", "Tue", "Wed"], *([IDS[arc], *TIMES[:, arc]] for arc in SHUFFLE)]),
        NAMED,
    ),
    "a row for each pair of nodes": (
        text([["from", "to", "day1", "day2", "day3"], *([*pairs("{}{}")[arc], *TIMES[:, arc]] for arc in SHUFFLE)]),
        UNNAMED,
    ),
    "long": (long("time,arc,value", "{day},{id},{x}"), NAMED),
    "long, other names": (long("link_id,travel_time,timestamp,note", "{id},{x},2024-05-01T0{day}:00,dry"), NAMED),
    "long, the time is the value": (long("date,edge,time", "May {day},{id},{x}"), NAMED),
    "long, a date and an hour": (long("date,hour,arc,value", "May 1,{day},{id},{x}"), NAMED),
    "long, the time is the moment": (long("time,arc,Dauer", "{day},{id},{x}"), NAMED),
    "long, by rows": (long("time,arc,value", "{day},{row},{x}"), UNNAMED),
    "long, by nodes": (long("day,from,to,minutes", "{day},{ends},{x}"), UNNAMED),
    "long, no header": (long("", "{day},{id},{x}"), NAMED),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    content, costs = LAYOUTS[layout]
    assert read_samples(write(content), costs, Hints()).tolist() == TIMES.tolist()


def test_binary_forms(workbook):
    days = [date(2024, 5, day) for day in (1, 2, 3)]
    np.save("times.npy", TIMES)
    pl.DataFrame({"date": days} | {IDS[arc]: TIMES[:, arc] for arc in SHUFFLE}).write_parquet("times.parquet")
    book = workbook(Times=[["When", *IDS], *([day, *row] for day, row in zip(days, TIMES, strict=True))])
    for name in ("times.npy", "times.parquet", book):
        assert read_samples(name, NAMED, Hints()).tolist() == TIMES.tolist()


def test_long_with_named_columns(write):
    name, hints = write(long("Wert,Kante,Tag", "{x},{id},{day}")), Hints({"time": "Tag", "arc": "Kante", "value": "1"})
    assert read_samples(name, NAMED, hints).tolist() == TIMES.tolist()


def test_whole_numbers_are_not_taken_for_a_header(write):
    assert len(read_samples(write("3,1,2,4\n4,2,2,5\n5,1,3,3\n"), UNNAMED, Hints())) == 3


@pytest.mark.parametrize(
    ("content", "costs", "warning"),
    [
        (text([["north", "east", "south", "west"], *TIMES]), UNNAMED, "the columns are taken in that file's order"),
        (text([[*IDS, "L9"], *([*row, 1] for row in TIMES)]), NAMED, "1 column of no known arc left out: 'L9'"),
        (wide(IDS).replace("2.5", "-1"), NAMED, "1 value below 0, first for the arc 'L1'"),
        (wide(IDS, "date") + "2024-05-09,,,,\n", NAMED, "1 observation with no value at all left out"),
    ],
)
def test_warnings(write, caplog, content, costs, warning):
    assert read_samples(write(content), costs, Hints()).shape == TIMES.shape
    assert [record.levelname for record in caplog.records if warning in record.message] == ["WARNING"]


@pytest.mark.parametrize(
    ("content", "costs", "message"),
    [
        (text([IDS]), NAMED, "has a header, but no rows"),
        (text(TIMES[:, :3]), NAMED, "has 3 columns of numbers, but arcs.csv has 4 arcs"),
        (wide(["010", "020", "030", "040"]), NUMBERED, "look like labels, but are not the ids"),
        ("1,2,1\n2,3,3\n7,8,9\n", Costs("arcs.csv", 3, ends=("121", "233")), "two rows list the tails and the heads"),
        (text(TIMES.T), NAMED, "transpose it"),
        (wide(["L1", "L2", "L3", "L5"]), NAMED, "no column for the arc 'L4'; it has 'L5', which arcs.csv lacks"),
        (wide(["north", "east", "south", "west"]), NAMED, "are none of the ids in arcs.csv"),
        (text([[*IDS, "L1"], *([*row, 1] for row in TIMES)]), NAMED, "2 columns for the arc 'L1'"),
        (wide(IDS).replace("21.5", "slow"), NAMED, "line 3, column 'L2': 'slow' is not a number"),
        (text(TIMES).replace("20.25", "slow"), NAMED, "line 1, column 2: 'slow' is not a number"),
        (wide(IDS, "date") + "Average,1,2,3,4\n", NAMED, "line 5, column 'date': 'Average' is a summary"),
        (
            "1,2,3,4\n2,3,4,4\n2,2,5,3\n",
            UNNAMED,
            "line 1: '1', '2', '3' and 1 more may number the columns or be values",
        ),
        ("id,mean,std\nL1,1,2\nL2,1,2\nL3,1,2\nL4,1,2\n", NAMED, "the column 'mean' is no observation"),
        (long("time,arc,value", "{day},{id},{x}") + "0,L1,9\n", NAMED, "line 14: 'L1' has a second value at '0'"),
        (long("time,arc,value", "{day},road {ends[0]}{ends[0]}{ends[2]},{x}"), NAMED, "are not ids in arcs.csv"),
        (long("arc,value", "{id},{x}"), NAMED, "which values were observed together"),
        (long("arc,time,Dauer", "{id},{day},{x}"), NAMED, "'time' may be the travel time or the time of day"),
        (long("time,arc,speed", "{day},{id},{x}"), NAMED, "'speed' holds speeds"),
    ],
)
def test_messages(write, content, costs, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        read_samples(write(content), costs, Hints())
    assert "file.csv" in str(raised.value)


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "#N/A", "-", "null"])
def test_missing_values(write, gap):
    samples = read_samples(write(wide(IDS).replace("21.5", gap)), NAMED, Hints())
    np.testing.assert_array_equal(samples, np.where(TIMES == 21.5, np.nan, TIMES))


def estimate(samples, shrinkage=None):
    size = samples.shape[1]
    costs = from_observations(Observations(samples), Costs("arcs.csv", size, "arc"), "file.csv", shrinkage)
    return costs.mean, costs.covariance.block(np.arange(size), np.arange(size))


def correlated(observations, size):
    random = np.random.default_rng(0)
    return 50 + random.normal(size=(observations, size)) @ random.normal(size=(size, size))


def test_complete_samples_give_the_sample_moments():
    mean, covariance = estimate(TIMES)
    np.testing.assert_allclose(mean, TIMES.mean(axis=0))
    np.testing.assert_allclose(covariance, np.cov(TIMES.T))


def test_gaps_keep_each_variance_and_a_valid_covariance(caplog):
    samples = correlated(12, 8)
    samples[np.random.default_rng(1).random(samples.shape) < 0.4] = np.nan
    pairwise = np.ma.cov(np.ma.masked_invalid(samples).T)
    assert np.linalg.eigvalsh(pairwise.filled(0))[0] < -0.1, "the usual estimate fails on these"
    mean, covariance = estimate(samples)
    np.testing.assert_allclose(mean, np.nanmean(samples, axis=0))
    np.testing.assert_allclose(covariance.diagonal(), np.nanvar(samples, axis=0, ddof=1))
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12
    assert f"{np.isnan(samples).sum()} of 96 values missing" in caplog.text


def test_an_arc_needs_an_observation_or_a_guide():
    with pytest.raises(InputError, match=r"the arc 1 \(from 0\) has 0 observations.*usual times or of lengths"):
        estimate(np.where(TIMES > 20, np.nan, TIMES))


@pytest.mark.parametrize("shape", [(6, 10), (30, 5)])
def test_shrinkage(shape):
    samples = correlated(*shape)
    full, correlation = np.cov(samples.T), np.corrcoef(samples.T)
    # Ledoit and Wolf (2004), lemmas 3.2 to 3.4, on standardised observations.
    scores = (samples - samples.mean(axis=0)) / samples.std(axis=0)
    noise = sum(np.sum((np.outer(row, row) - correlation) ** 2) for row in scores) / len(scores) ** 2
    best = noise / np.sum((correlation - np.eye(len(full))) ** 2)
    assert 0 < best < 1
    for given, weight in (("0.25", 0.25), (1, 1), ("Ledoit-Wolf", best)):
        expected = (1 - weight) * full + weight * np.diag(full.diagonal())
        np.testing.assert_allclose(estimate(samples, given)[1], expected)


@pytest.mark.parametrize("shrinkage", ["1.5", "-0.1", "nan", "much"])
def test_wrong_shrinkage(shrinkage):
    with pytest.raises(InputError, match="between 0 and 1, or 'ledoit-wolf'"):
        estimate(TIMES, shrinkage)
