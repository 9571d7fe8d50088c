"""Time-stamped observations: feeds in pieces, windows, bins, speeds, durations and fallbacks."""

import gzip
import io
import re
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from pierra_dist import InputError, read_problem, solve
from pierra_dist.readers.tables import files

ROADS = "id,from,to\np,S,M\nq,M,T\nr,S,T\n"
MEASURED = "id,from,to,length\np,S,M,2\nq,M,T,3\nr,S,T,6\n"
TIMES = [[3, 6, 12], [5, 4.5, 9], [4, 7.5, 15]]
MONDAY = datetime(2025, 3, 17, 8)
DAYS = [MONDAY + timedelta(day) for day in range(3)]


def feed(stamps=DAYS, values=TIMES, header="time,arc,value", row="{0},{1},{2}"):
    rows = zip(stamps, values, strict=True)
    lines = (row.format(stamp, *cell) for stamp, cells in rows for cell in zip("pqr", cells, strict=False))
    return "\n".join([header, *lines, ""])


def wide(stamps=DAYS, values=TIMES):
    return "when,p,q,r\n" + "".join(f"{at},{p},{q},{r}\n" for at, (p, q, r) in zip(stamps, values, strict=True))


@pytest.fixture
def problem(write):
    def problem(content, network=ROADS, kind="samples", **options):
        return read_problem(write(network, "roads.csv"), "S", "T", **{kind: write(content)}, **options)

    return problem


@pytest.fixture
def observed(problem):
    return lambda *files, **options: problem(*files, **options).uncertainty.observations.values.tolist()


NPMRDS = "tmc_code,measurement_tstamp,speed,average_speed,reference_speed,travel_time_minutes,data_density"


def test_an_npmrds_export_as_it_is_downloaded(write):
    identification = "tmc,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles\n"
    identification += (
        "p,EASTBOUND,40,-80,40,-79.9,5.5\nq,EASTBOUND,40,-79.9,40,-79.8,5\nr,WESTBOUND,40,-79.8,40,-80,11\n"
    )
    with zipfile.ZipFile("export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Readings.csv", feed(header=NPMRDS, row="{1},{0},30,55,60,{2},A"))
        archive.writestr("TMC_Identification.csv", identification)
    trip = {"network": "export.zip#TMC_Identification.csv", "from_": (40, -80), "to": (40, -79.8)}
    result = solve(read_problem(**trip, samples="export.zip#Readings.csv"))
    assert (result.arc_ids, result.mean) == (["p", "q"], 10)
    assert solve(read_problem(**trip, speeds="export.zip#Readings.csv", speed_unit="mph")).mean == pytest.approx(21)
    with pytest.raises(InputError, match=r"name one, as in 'export\.zip#"):
        read_problem(**trip, samples="export.zip")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S+09:00",
        "%Y-%m-%d %H:%M:%S.000Z",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%a %d %b %Y %H:%M",
        "%B %d %Y %I:%M%p",
        "%Y%m%d%H%M",
    ],
)
@pytest.mark.parametrize("layout", [feed, wide])
def test_a_window_goes_by_the_stamps_own_clock(observed, layout, form):
    stamps = [MONDAY + timedelta(hours=hours) for hours in (-24, -1.25, -1, 0.75, 1, 12, 96, 120)]
    content = layout([stamp.strftime(form) for stamp in stamps], [[at, 1, 1] for at in range(1, 9)])
    assert [row[0] for row in observed(content, days="mon-fri", hours="07:00-09:00")] == [3, 4, 7]
    assert [row[0] for row in observed(content, days=["Saturday", "sun"])] == [1, 8]
    assert [row[0] for row in observed(content, hours="20-7")] == [2, 6]


def test_stamps_in_two_columns_or_as_numbers(problem, caplog):
    stamps = [MONDAY + timedelta(hours=hours) for hours in (0, 5, 24)]
    for content in (
        feed(stamps, header="hour,arc,date,value", row="{0.hour},{1},{0:%Y-%m-%d},{2}"),
        feed(stamps, header="time,date,arc,value", row="{0:%H:%M},{0:%d.%m.%Y},{1},{2}"),
        feed([int((stamp - datetime(1970, 1, 1)).total_seconds()) for stamp in stamps]),
        feed(["45733.333333", "45733.541667", "45734.333333"]),
    ):
        assert problem(content, hours="8-9").uncertainty.observations.stamps.tolist() == stamps[::2]
    assert "the days and hours are those of UTC" in caplog.text
    assert "45733 is read as a spreadsheet's date, 2025-03-17" in caplog.text


def test_a_date_that_reads_in_two_ways_is_asked_about(observed):
    content = feed(["01/02/2025", "02/02/2025", "03/02/2025"])
    assert observed(content) == TIMES
    with pytest.raises(InputError, match="'01/02/2025' may begin with the day or the month"):
        observed(content, days="weekends")
    assert observed(content, days="weekends", date_order="dmy") == TIMES[:2]
    assert observed(content, days="weekends", date_order="mdy") == TIMES[1:]


@pytest.mark.parametrize("layout", [feed, wide])
def test_a_repeated_row_counts_once(observed, layout):
    assert observed(layout([*DAYS, DAYS[1]], [*TIMES, TIMES[1]])) == TIMES


def test_the_hour_that_comes_twice(observed):
    stamps = ["2025-10-26T02:30+02:00", "2025-10-26T02:30+01:00", "2025-10-27T02:30+01:00"]
    assert observed(feed(stamps)) == TIMES
    local = feed([stamp[:16] for stamp in stamps])
    with pytest.raises(InputError, match=r"second value at '2025-10-26 02:30:00'.*--bin"):
        observed(local)
    assert observed(local, bin="5min") == [[4, 5.25, 10.5], TIMES[2]]


@pytest.mark.parametrize(
    ("period", "early", "late", "bins"),
    [(86_400, 0, 59, "bins of 1 min;"), (300, -8, 8, "bins of 1 min around"), (300, 0, 299, "bins of 5 min;")],
)
def test_uneven_stamps_are_gathered(observed, caplog, period, early, late, bins):
    random = np.random.default_rng(0)
    values = random.integers(1, 99, (40, 3)).tolist()
    rows = (
        f"{MONDAY + timedelta(seconds=period * at + int(random.integers(early, late)))},{arc},{value}\n"
        for at, cells in enumerate(values)
        for arc, value in zip("pqr", cells, strict=True)
    )
    content = "time,arc,value\n" + "".join(rows)
    assert observed(content) == values
    assert bins in caplog.text
    assert len(observed(content, bin=0)) > 100


def test_gaps_in_shared_stamps_make_no_bins(observed):
    random = np.random.default_rng(0)
    values = np.where(random.random((200, 3)) < 0.7, np.nan, 5.0)
    stamps = [MONDAY + timedelta(minutes=5 * at) for at in range(200)]
    np.testing.assert_array_equal(observed(feed(stamps, values)), values[~np.isnan(values).all(axis=1)])


@pytest.mark.parametrize("layout", [feed, wide])
def test_a_bin_averages_times_and_not_speeds(observed, layout):
    content = layout([MONDAY, MONDAY + timedelta(minutes=14), DAYS[1]], [[60, 60, 60], [20, 60, 0], [30, 30, 30]])
    found = observed(content, MEASURED, "speeds", speed_unit="km/h", length_unit="km", bin="15min")
    np.testing.assert_allclose(found, [[4, 3, 6], [4, 6, 12]])


@pytest.mark.parametrize(
    ("length", "speed", "units", "minutes"),
    [
        ("length", "speed", {"length_unit": "km", "speed_unit": "mph"}, 4 / 1.609344),
        ("Length (ft)", "speed_ms", {}, 2 * 0.3048 / 1800),
        ("miles", "Speed [km/h]", {}, 4 * 1.609344),
        ("lengthM", "avg_speed_kph", {}, 0.004),
    ],
)
def test_units(observed, length, speed, units, minutes):
    content = feed(values=[[30] * 3] * 3, header=f"timestamp,link_id,{speed}")
    assert observed(content, MEASURED.replace("length", length), "speeds", **units)[0][0] == pytest.approx(minutes)


def test_links_share_the_speed_of_their_sensor(problem):
    network = "link_id,from,to,km,tmc\n1,S,M,1,p\n2,M,T,2,p\n3,S,T,8,\n"
    content = feed(values=[[60], [30], [20]], header="timestamp,tmc,speed_kph")
    assert problem(content, network, "speeds").uncertainty.mean.tolist() == pytest.approx([2, 4, 16])
    with pytest.raises(InputError, match="'p' names several arcs"):
        problem(feed(values=[[1], [2], [3]]), network)


def test_durations_are_minutes(observed, problem, write):
    import xlsxwriter

    spans = [[timedelta(minutes=minutes) for minutes in row] for row in TIMES]
    with xlsxwriter.Workbook(book := io.BytesIO()) as workbook:
        sheet, style = workbook.add_worksheet(), workbook.add_format({"num_format": "[h]:mm:ss"})
        sheet.write_row(0, 0, "pqr")
        for row, cells in enumerate(spans, 1):
            sheet.write_row(row, 0, cells, style)
    pl.DataFrame(spans, list("pqr"), orient="row").write_parquet(parquet := io.BytesIO())
    pandas = [[f"0 days 0{span}" for span in row] for row in spans]
    for content in (wide(values=spans), feed(values=spans), wide(values=pandas), book.getvalue(), parquet.getvalue()):
        assert observed(content) == TIMES
    network = write("from,to,mean,std\nS,T,1:02:30,0:00:15\n")
    assert solve(read_problem(network, "S", "T")).cost == 62.75


@pytest.mark.parametrize("layout", [feed, wide])
@pytest.mark.parametrize(("code", "warning"), [(0, "of exactly 0"), (-1, "below 0"), (9999, "like 9999")])
def test_a_code_for_no_value(problem, caplog, layout, code, warning):
    content = layout(values=[TIMES[0], [5, 4.5, code], TIMES[2]])
    assert problem(content, missing=code).uncertainty.mean[2] == 13.5
    assert warning not in caplog.text
    problem(content)
    assert re.search(f"1 value {warning}.*the arc 'r'.*--missing", caplog.text)


def test_the_fallback(problem, caplog):
    network = "id,from,to,free_flow_time,length\np,S,A,2,1\nq,A,B,3,1\nr,B,C,5,1\ns,C,T,,4\n"
    values = [[2, 3, 16], [4, 6, ""], [6, 9, ""]]
    found = problem(feed(values=values), network)
    # The observed arcs take twice their free-flow time and 5 for each unit of length, and they vary as one by a half.
    assert found.uncertainty.mean.tolist() == pytest.approx([4, 6, (16 + 10) / 2, 20])
    result = solve(found)
    assert (result.std, result.fallback) == (pytest.approx(21.5), {"arcs": [2, 3], "share": pytest.approx(33 / 43)})
    assert "2 of 4 arcs with fewer than 2 observations" in caplog.text
    complete = problem(feed(values=[[2, 3, 16], [4, 6, 18], [6, 9, ""]]), network, min_observations=3)
    assert complete.uncertainty.observations.fallback.tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (feed(), {"days": "fun"}, "--days takes days such as"),
        (feed(), {"hours": "9"}, "--hours takes a start and another end"),
        (feed(), {"bin": "short"}, "--bin takes a width"),
        (feed(), {"missing": "none"}, "--missing takes the numbers"),
        (feed(), {"days": "sun"}, "no value within --days; its dates run from 2025-03-17 to 2025-03-19"),
        (feed("123"), {"days": "sun"}, "'1' is no date"),
        (feed("123"), {"bin": 5}, "'1' is no date"),
        (feed(header="arc,Dauer,date,time", row="{1},{2},{0:%F},{0:%T}"), {}, "may be the travel time or the time of"),
        (feed([day.date() for day in DAYS]), {"hours": "0-9"}, "--hours needs times of day"),
        ("p,q,r\n1,2,3\n2,3,4\n", {"days": "mon"}, "has no dates or times"),
        (wide(values=[["4:30"] * 3] * 3).replace("when", "date"), {}, "'4:30' may be hours and minutes"),
        (feed(header="tmc_code,measurement_tstamp,speed", row="{1},{0},{2}"), {}, "give the file with --speeds"),
        (feed(header="Kante,Zeit,Dauer", row="{1},{0},{2}"), {}, "--columns time=NAME,arc=NAME,value=NAME"),
        (feed(), {"network": MEASURED.replace("p,", "P,")}, "no row for the arc 'P'; it has 'p'"),
        (feed(), {"network": MEASURED, "speed_unit": "mph"}, "no speeds are read"),
        (feed(), {"kind": "speeds"}, "speeds need lengths"),
        (feed(), {"kind": "speeds", "network": MEASURED}, "give --length-unit m|km|mi|ft"),
        (feed(), {"kind": "speeds", "network": MEASURED, "length_unit": "m"}, "give --speed-unit km/h|mph|m/s"),
        (
            feed(header="time,arc,speed_mph"),
            {"kind": "speeds", "network": MEASURED, "length_unit": "m", "speed_unit": "km/h"},
            "is in mph, but --speed-unit says km/h",
        ),
        (
            feed(header="date,arc,travel_time"),
            {"kind": "speeds", "network": MEASURED, "length_unit": "m", "speed_unit": "km/h"},
            "holds no observed speeds",
        ),
    ],
)
def test_messages(problem, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem(content, **options)


LONG_VALUES = (np.arange(300).reshape(100, 3) + 1.5).tolist()
LONG = feed([MONDAY + timedelta(minutes=at) for at in range(100)], LONG_VALUES, "note,time,arc,value", "é,{0},{1},{2}")


def as_parquet(text):
    pl.read_csv(text.encode(), try_parse_dates=True).write_parquet(file := io.BytesIO(), compression="uncompressed")
    return file.getvalue()


IN_PIECES = {
    "plain": LONG,
    "gzipped": gzip.compress(LONG.encode()),
    "Windows": LONG.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16": LONG.encode("utf-16"),
    "decimal commas": LONG.replace(",", ";").replace(".", ","),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', LONG),
    "cells over two lines": LONG.replace("é", '"wet,\nslow"'),
    "blank lines": LONG.replace("0.5\n", "0.5\n\n,,,\n") + 3000 * "\n",
    "two exports joined": LONG + LONG,
    "Parquet": as_parquet(LONG),
}


@pytest.mark.parametrize("form", IN_PIECES)
def test_a_feed_in_pieces(observed, monkeypatch, form):
    monkeypatch.setattr(files, "PIECE_BYTES", 1500)
    assert observed(IN_PIECES[form]) == LONG_VALUES


@pytest.mark.parametrize(
    ("wrong", "message"),
    [("250,5", "line 251: the row has 5 cells"), ("slow", "line 251, column 'value': 'slow' is not a number")],
)
def test_a_later_piece_knows_its_lines(observed, monkeypatch, wrong, message):
    monkeypatch.setattr(files, "PIECE_BYTES", 1500)
    with pytest.raises(InputError, match=message):
        observed(LONG.replace("250.5", wrong))


def test_a_feed_is_neither_held_whole_nor_limited_in_size(write, monkeypatch):
    monkeypatch.setattr(files, "PIECE_BYTES", 2**17)
    monkeypatch.setattr(files, "MOST_BYTES", 2**20)
    stamps = [MONDAY + timedelta(hours=at) for at in range(4800)]
    name = write(feed(stamps, [TIMES[0]] * 4800, "time,arc,value,note", "{0},{1},{2}," + 600 * "x"))
    tracemalloc.start()
    found = read_problem(write(ROADS, "roads.csv"), "S", "T", samples=name, hours="8-9")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(found.uncertainty.observations.values) == 200
    assert peak < 14_400 * 600 / 3


def test_a_terminal_shows_the_progress(observed, monkeypatch):
    monkeypatch.setattr(files, "PIECE_BYTES", 1500)
    monkeypatch.setattr("sys.stderr", terminal := io.StringIO())
    monkeypatch.setenv("TERM", "xterm")
    terminal.isatty = lambda: True
    assert observed(LONG) == LONG_VALUES
    assert re.search("Reading: 301 rows.*100%", terminal.getvalue())
