"""Observations in several files, in time zones, on chosen dates, with stamps in parts, and by the way along a link."""

import tracemalloc
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pierra_dist import InputError, read_problem
from pierra_dist.readers.tables import files

ROADS = "id,from,to,length_km\np,S,M,2\nq,M,T,3\n"
MARCH = "time,p,q\n2025-03-03 08:00,1,2\n2025-03-04 08:00,3,4\n2025-03-04 23:00,9,9\n"
APRIL = "time,q,p\n2025-04-01 08:00,6,5\n2025-04-01 23:00,9,9\n"
LONG_APRIL = "time,arc,value\n2025-04-01 08:00,p,5\n2025-04-01 08:00,q,6\n"
ALL = [[1, 2], [3, 4], [5, 6]]


@pytest.fixture
def observed(write):
    def observed(network=ROADS, **options):
        return read_problem(write(network, "roads.csv"), "S", "T", **options).uncertainty.observations

    return observed


@pytest.mark.parametrize("april", [APRIL, LONG_APRIL, APRIL + "2025-03-04 08:00,4,3\n"])
@pytest.mark.parametrize("names", [["feed/april.csv", Path("feed/march.csv")], "feed", "feed/*.csv", ("f*/m*", "feed")])
def test_several_files_count_as_one(observed, write, names, april):
    Path("feed").mkdir()
    for name, content in {"march.csv": MARCH, "april.csv": april, "README.md": "Notes", ".DS_Store": "\0"}.items():
        write(content, f"feed/{name}")
    assert observed(samples=names, hours="7-9").values.tolist() == ALL


def test_files_may_divide_up_the_arcs_and_share_the_evidence_on_their_dates(observed, write):
    names = [
        write("time,p\n01/03/2025,1\n02/03/2025,3\n", "p.csv"),
        write("time,q\n02/03/2025,4\n13/03/2025,6\n", "q.csv"),
    ]
    found = observed(samples=names)
    np.testing.assert_array_equal(found.values, [[1, np.nan], [3, 4], [np.nan, 6]])
    assert found.dates.tolist() == [date(2025, 3, 1), date(2025, 3, 2), date(2025, 3, 13)]


def test_a_fault_in_one_of_several_files_names_that_file(observed, write):
    first = write(LONG_APRIL, "a.csv")
    with pytest.raises(InputError, match=r"b\.csv, line 3: 'q' has a second value"):
        observed(samples=[first, write(LONG_APRIL.replace(",6", ",7"), "b.csv")])
    seconds, minutes = (write(LONG_APRIL.replace("value", title), f"{title}.csv") for title in ("time_s", "minutes"))
    with pytest.raises(InputError, match=r"minutes\.csv is in min, but time_s\.csv is in s"):
        observed(samples=[seconds, minutes], columns={"time": "1", "arc": "2", "value": "3"})
    with pytest.raises(InputError, match=r"x\*\.csv matches no file"):
        observed(samples="x*.csv")


def test_repeated_options_add_up(pierra):
    for name, content in {"r.csv": ROADS, "march.csv": MARCH, "april.csv": APRIL}.items():
        Path(name).write_text(content)
    line = "solve r.csv --source S --target T --samples march.csv --samples april.csv --json"
    assert pierra(f"{line} --hours 7-9 --days mon --days tue").result["mean"] == 7
    assert "would overwrite" in pierra("solve r.csv --source S --target T --samples m*.csv --certificate march.csv").err


def test_a_holdout_is_read_as_the_saved_samples_were(pierra):
    Path("r.csv").write_text(ROADS)
    rows = "2025-0{0}-03T07:00Z,p,60\n2025-0{0}-03T07:00Z,q,{1}\n2025-0{0}-03T22:00Z,p,5\n".format
    Path("old.csv").write_text("when,link,speed_kph\n" + rows(2, 60) + rows(3, 90))
    Path("new.csv").write_text("when,link,speed\n" + rows(1, 30) + rows(4, 10) + rows(2, 255))
    reading = "--speeds old.csv --hours 8-9 --timezone Europe/Paris --missing 255"
    assert pierra(f"prepare r.csv {reading} --output r.pierra").status == 0
    holdout = pierra("solve r.pierra --source S --target T --holdout new.csv --json").result["holdout"]
    assert (holdout["observations"], holdout["dropped"], holdout["robust"]["mean"]) == (1, 1, pytest.approx(8))


def test_a_holdout_in_another_unit_is_converted(pierra):
    Path("r.csv").write_text(ROADS)
    Path("march.csv").write_text(MARCH)
    Path("april.csv").write_text(LONG_APRIL.replace("value", "travel_time_minutes"))
    line = "solve r.csv --source S --target T --samples march.csv --time-unit s --holdout april.csv --json"
    assert pierra(line).result["holdout"]["robust"]["mean"] == 660


@pytest.mark.parametrize(
    ("title", "stamp"),
    [
        ("time", "{:%Y-%m-%dT%H:%M}Z".format),
        ("time", "{:%d.%m.%Y %H:%M} UTC".format),
        ("time", lambda at: f"{at - timedelta(hours=5):%Y-%m-%d %H:%M}-05:00"),
        ("time", lambda at: f"{at:%Y-%m-%dT%H:%M}+00:00[Etc/UTC]"),
        ("time", lambda at: int((at - datetime(1970, 1, 1)).total_seconds())),
        ("timestamp_utc", str),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_stamps_are_converted_to_the_zone_across_summer_time(observed, write, title, stamp, long):
    stamps = [datetime(2025, 3, day, hour, 30) for day in (28, 30) for hour in (21, 22, 23)]
    row = "{0},p,{1}\n{0},q,1\n" if long else "{0},{1},1\n"
    content = f"{title},{'arc,value' if long else 'p,q'}\n" + "".join(row.format(stamp(at), at.hour) for at in stamps)
    found = observed(samples=write(content), timezone="Europe/Copenhagen", hours="0-1", days="sat,mon")
    assert found.values[:, 0].tolist() == [23, 22]
    assert found.stamps.tolist() == [datetime(2025, 3, 29, 0, 30), datetime(2025, 3, 31, 0, 30)]


def test_stamps_without_an_offset_are_on_the_zones_clock_already(observed, write):
    twice = "time,arc,value\n" + "".join(
        f"2025-10-{day} 02:30 CET,{arc},{value}\n" for arc in "pq" for day, value in ((26, 1), (26, 3), (27, 5))
    )
    assert observed(samples=write(twice), timezone="Europe/Berlin").values.tolist() == [[2, 2], [5, 5]]
    with pytest.raises(InputError, match="stamps in 'CET' cannot be converted to Asia/Tokyo"):
        observed(samples="file.csv", timezone="Asia/Tokyo")


@pytest.mark.parametrize(
    ("dates", "first_column"),
    [
        ("2025-03-04:", [3, 9, 5, 9]),
        (":2025-03-04", [1, 3, 9]),
        ("2025-03-03,2025-04-01", [1, 5, 9]),
        ((date(2025, 3, 4), "2025-03-31"), [3, 9]),
    ],
)
def test_dates(observed, write, dates, first_column):
    names = [write(MARCH, "march.csv"), write(APRIL, "april.csv")]
    assert observed(samples=names, dates=dates).values[:, 0].tolist() == first_column


@pytest.mark.parametrize("dates", ["March", ":", "2025-03-04:2025-03-01", "03/04/2025:"])
def test_mistyped_dates_are_refused(observed, dates):
    with pytest.raises(InputError, match="--dates"):
        observed(samples="unread.csv", dates=dates)


@pytest.mark.parametrize(
    ("titles", "form"),
    [
        ("year,month,day,hour,minute", "{0.year},{0.month},{0.day},{0.hour},{0.minute}"),
        ("Day,Month,Year,Time", "{0.day},{0:%B},{0:%y},{0:%H:%M}"),
        ("YYYY,MM,DD,HH,MM", "{0:%Y,%m,%d,%H,%M}"),
        ("date,hour,min", "{0:%Y-%m-%d},{0.hour}.0,{0.minute}.0"),
        ("year,month,date,hour,time", "{0:%Y,%m,%d.%m.%Y,%H,%H:%M}"),
        ("time,year,month,day,hour", "{0},{0:%Y,%m,%d,%H}"),
        ("year,month,day,hour,minute,utc_timestamp", "{0:%Y,%m,%d,%H,%M},{1:%Y-%m-%dT%H:%M}Z"),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_a_stamp_in_parts(observed, write, titles, form, long):
    stamps = [datetime(2024, 3, 4, 8, 5), datetime(2025, 3, 4, 8, 5), datetime(2025, 4, 4, 8, 5)]
    row = "{0},p,{1}\n{0},q,{2}\n" if long else "{0},{1},{2}\n"
    rows = (row.format(form.format(at, at + timedelta(hours=5)), *cells) for at, cells in zip(stamps, ALL, strict=True))
    found = observed(samples=write(f"{titles},{'arc,value' if long else 'p,q'}\n" + "".join(rows)))
    assert (found.values.tolist(), found.stamps.tolist()) == (ALL, stamps)


def test_speeds_between_the_nodes_of_a_map_beside_ids_of_their_own(observed, write):
    rows = "".join(
        f"2025,3,{day},8,x{tail},{tail},{head},{60 / day},2\n" for day in (1, 2) for tail, head in ("SM", "MT")
    )
    header = "year,month,day,hour,segment_id,osm_start_node_id,osm_end_node_id,speed_kph_mean,speed_kph_stddev\n"
    np.testing.assert_allclose(observed(speeds=write(header + rows)).values, [[2, 3], [4, 6]])


LINKS = "link_id,from,to,length_km,oneway\n71,S,M,1,no\n72,T,M,1,-1\n"


@pytest.mark.parametrize(
    ("titles", "forward", "backward"),
    [
        ("link_dir", "{}F", "{}T"),
        ("link", "{}_AB", "{}_BA"),
        ("link", "{}+", "{}-"),
        ("link", "{}", "-{}"),
        ("link_id,dir", "{},F", "{},T"),
        ("link_id,direction", "{},1", "{},-1"),
    ],
)
def test_each_way_along_a_link_has_its_own_readings(observed, write, titles, forward, backward):
    speeds = {forward.format(71): 60, backward.format(71): 30, forward.format(72): 20, backward.format(72): 15}
    rows = "".join(f"2025-03-0{day} 08:00,{label},{speed}\n" for day in (3, 4) for label, speed in speeds.items())
    options = {"speeds": write(f"tx,{titles},mean\n{rows}"), "speed_unit": "km/h"}
    np.testing.assert_allclose(observed(LINKS, **options).values[0], [1, 4, 2])
    with pytest.raises(InputError, match="--undirected gives both ways one cost"):
        observed("id,from,to,length_km\n71,S,M,1\n72,T,M,1\n", undirected=True, **options)


def test_a_wide_table_names_the_ways_too(observed, write):
    assert observed(LINKS, samples=write("71T,71F,72T\n2,1,4\n3,1,4\n")).values[0].tolist() == [1, 4, 2]


@pytest.mark.parametrize("parquet", [False, True])
def test_the_memory_for_a_wide_table_follows_the_days_that_are_kept(observed, write, monkeypatch, parquet):
    monkeypatch.setattr(files, "PIECE_BYTES", 2**16)
    values = np.random.default_rng(0).integers(100, 900, (4800, 40)).astype(float)
    times = pl.datetime_range(datetime(2025, 1, 1), datetime(2025, 7, 19, 23), "1h", eager=True).alias("time")
    frame = pl.DataFrame(values, [f"a{arc}" for arc in range(40)]).insert_column(0, times)
    (frame.write_parquet if parquet else frame.write_csv)("wide")
    network = "id,from,to\n" + "".join(f"a{arc},S,T\n" for arc in range(40))
    tracemalloc.start()
    found = observed(network, samples="wide", dates="2025-07-01:2025-07-02")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.values.tolist() == values[181 * 24 : 183 * 24].tolist()
    assert peak < values.nbytes
