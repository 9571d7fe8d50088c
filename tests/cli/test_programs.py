"""`pierra kmedian` and `pierra binary` on the files that users bring."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from pierra_dist import Ellipsoid, InputError, Oracle, Problem, solve
from pierra_dist.readers.distances import read_distances
from pierra_dist.readers.tables.files import Hints

TABLE = [[0, 1, 7], [1, 0, 6], [7, 6, 0]]
LP = "Maximize\n gain: 10 x + 9 y + 4 z + 7\nSubject To\n one: x + y <= 1\nBinary\n x y z\nEnd\n"
MPS = """NAME
ROWS
 N gain
 L one
COLUMNS
 M 'MARKER' 'INTORG'
 x gain 10 one 1
 y gain 9 one 1
 z gain 4
 M 'MARKER' 'INTEND'
RHS
 R one 1 gain -7
BOUNDS
 UP B x 1
 BV B y
 BV B z
ENDATA
"""


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,7\n1,0,6\n7,6,0", None),
        ("0 1 7\n1 0 6\n7 6 0", None),
        ("0\n1,0\n7,6,0", None),
        ("0,1,7\n,0,6\n,,0", None),
        ("-,1,7\n1,-,6\n7,6,-", None),
        (",,0,1,7\n,,1,0,6\n,,7,6,0", None),
        ("a,b,c\n0,1,7\n1,0,6\n7,6,0", "abc"),
        ("a,0,1,7\nb,1,0,6\nc,7,6,0", "abc"),
        ("a,b,c\na,0,1,7\nb,1,0,6\nc,7,6,0", "abc"),
        ("Distances in km\n\n;a;b;c\na;0;1,0;7\nb;1;0;6\nc;7;6;0", "abc"),
        (",C,A,B\na,7,0,1\nb,6,1,0\nc,0,7,6", "abc"),
        ("to,c,a,b\na,7,,1\nb,6,1,\nc,,7,6", "abc"),
        (",0,1,2\n0,0,1,7\n1,1,0,6\n2,7,6,0", "012"),
        ("0,1,2\n0,1,7\n1,0,6\n7,6,0", "012"),
        ("4,5,6\n0,1,7\n1,0,6\n7,6,0", "456"),
        (" 3 3 1\n 1 2 0.5\n 3 2 6\n 2 1 1\n", "123"),
    ],
)
def test_the_forms_of_a_distance_table(town, text, names):
    write("d.csv", text)
    distances = read_distances("d.csv", Hints())
    assert (distances.table.tolist(), distances.names) == (TABLE, names and list(names))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,7\n1,0,6\n7,5,0", "from point 1 (from 0) to point 2 (from 0) it is 6, but back it is 5"),
        ("0,1\n1,2", "to itself is 2"),
        ("0,-1\n-1,0", "line 1, column 2: -1 is negative"),
        ("0,1,\n1,0,6\n,6,0", "line 1, column 3: the distance is missing"),
        ("0,1,7,2,2\n1,0,6,2,2", "has 2 rows and 5 columns"),
        (",a,b\na,0,1\nc,1,0", "only one has 'b', 'c'"),
        (",AB,Ab\nab,0,1\naB,1,0", "only one has 'ab'"),
        ("a,a\n0,1\n1,0", "names the point 'a' twice"),
        (",4,5\n4,,1\n5,1,", "may hold names or distances"),
        ("n/a,7,1\n7,0,6\n1,6,0", "may hold names or distances"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1", "has 3 rows and 2 columns"),
        ("0", "at least 2 points"),
        ("4 2 1\n1 2 1\n3 4 1", "no path joins the points 1 and 3"),
        ("3 2 1\n1 2 1\n2 4 1", "line 3, column 2: there is no point 4"),
        ("5 9 1\n1 2 1\n2 3 1\n3 4 1\n4 5 1", "9 edges, but 4 follow"),
    ],
)
def test_a_bad_distance_table(pierra, text, message):
    write("d.csv", text)
    outcome = pierra("kmedian d.csv --k 1 --cv 0.1")
    assert outcome.status == 2
    assert outcome.err.startswith("pierra: d.csv")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        ("a,b,c,Old Town Square\n", ["Centers: b, Old Town Square", "b: a, b, c", "Old Town Square: Old Town Square"]),
        ("", ["Centers: 1, 3", "1: 0, 1, 2", "3: 3"]),
    ],
)
def test_kmedian_lists_each_centre_with_its_points(pierra, header, lines):
    write("d.csv", f"{header}0,1,2,9\n1,0,1,9\n2,1,0,9\n9,9,9,0")
    shown = pierra("kmedian d.csv --k 2 --omega 0 --store jobs").out
    assert [" ".join(line.split()) for line in shown.splitlines()[:3]] == lines
    (job,) = Path("jobs").iterdir()
    assert pierra(f"result {job.name} --store jobs").out == shown


def test_kmedian_matches_samples_by_name_and_improves_a_start(pierra):
    write("d.csv", "a,b,c\n0,1,7\n1,0,6\n7,6,0")
    write("s.csv", "c-b,a-b,a-c\n1,1,7\n11,1,7\n")
    write("start.txt", "c\n")
    result = pierra("kmedian d.csv --k 1 --samples s.csv --start start.txt --certificate c.zip --json").result
    assert (result["center_names"], result["assignment"], result["cost"]) == (["a"], [0, 0, 0], 8)
    assert (result["nominal"]["centers"], result["start"]["centers"]) == ([1], [2])
    assert pierra("verify c.zip --json").result["lower_bound"] == pytest.approx(8)


@pytest.mark.parametrize(("options", "message"), [("--cv 1", "with --k"), ("--k 13 --cv 1", "from 1 to 12")])
def test_kmedian_needs_a_k_that_fits(pierra, options, message):
    outcome = pierra(f"kmedian distances.csv {options}")
    assert (outcome.status, message in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (LP, ""),
        (LP.replace("\n", "\r\n").encode("utf-16"), ""),
        (gzip.compress(LP.encode(), mtime=0), ""),
        (LP.replace("Maximize", "Minimize"), "--maximize"),
        (MPS, "--maximize"),
        (MPS.replace("ROWS", "OBJSENSE\n    MAX\nROWS"), ""),
        (MPS.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS"), ""),
        ("*SENSE:Maximize\n" + MPS, ""),
    ],
    ids=range(8),
)
def test_the_forms_of_a_model(pierra, content, flag):
    write("model", content)
    write("d.csv", "variable,variance\nz,0\nx,25\ny,1\n")
    result = pierra(f"binary model --diagonal d.csv --json {flag}").result
    assert (result["chosen"], result["nominal"]["chosen"]) == (["y", "z"], ["x", "z"])
    assert (result["value"], result["cost"], result["upper_bound"]) == pytest.approx((19, -19, 19))


def test_binary_minimises_within_fixed_bounds(pierra):
    write("m.lp", LP.replace("Binary", "Bounds\n y = 1\nBinary"))
    result = pierra("binary m.lp --minimize --cv 0.5 --json").result
    assert (result["chosen"], result["cost"], "value" in result) == (["y"], 20.5, False)


def test_the_report_speaks_of_gains(pierra):
    write("m.lp", LP)
    report = pierra("binary m.lp --omega 0").out
    assert "mean - 0·std" in report
    assert "no solution is worth more than 21.0000" in report


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LP.replace("<= 1", ">= 3"), "the model is infeasible"),
        (LP.replace("x y z", ""), "has no 0/1 variable"),
        (LP.replace("x y z", "x y\nBounds\n z <= 4\nSemi-continuous\n z"), "the variable 'z' is semi-continuous"),
        (LP.replace("+ 7", "+ [ x^2 ]/2"), "has a quadratic objective, which cannot go with"),
        (LP.replace("y <=", "y + 1 <="), "line 4"),
        (LP.replace("10 x", "10,5 x"), "line 2"),
        (LP.replace("End", ""), "CPLEX LP format"),
        (MPS.replace("10 one", "10 two"), '"two" in COLUMNS section is not defined'),
        (MPS.replace("10 one 1", "10 one"), "line 7: the row 'one' has no coefficient"),
        (MPS.replace("ENDATA", ""), "MPS format"),
        ("", "no variables"),
    ],
    ids=range(11),
)
def test_a_bad_model(pierra, content, message):
    write("m.lp", content)
    outcome = pierra("binary m.lp --cv 0.1")
    assert outcome.status == 2
    assert outcome.err.splitlines()[-1].startswith("pierra: m.lp")
    assert message in outcome.err


def test_a_stop_before_any_solution(pierra):
    weights = np.random.default_rng(0).integers(1, 1000, (3, 20))
    rows = [" + ".join(f"{w} x{i}" for i, w in enumerate(row)) + f" = {row[::2].sum()}" for row in weights]
    names = " ".join(f"x{i}" for i in range(20))
    write("m.lp", "\n".join(["Minimize", "x0", "Subject To", *rows, "Binary", names, "End"]))
    outcome = pierra("binary m.lp --cv 0.1 --time-limit 0")
    assert (outcome.status, "stopped before it found any solution" in outcome.err) == (1, True)


@pytest.mark.parametrize(
    ("cheapest", "message"),
    [(lambda cost: [0, 0], "different whole numbers"), (lambda cost: [cost.argmax()], "the oracle is not exact")],
)
def test_a_wrong_oracle(cheapest, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(Oracle(2, cheapest), Ellipsoid.from_factor([2, 1], [[1], [9]], [0, 0], omega=3)))
