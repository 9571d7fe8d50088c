"""Flags and costs that say which ways a row can be travelled, and labels that a column of floats has changed."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import InputError, read_problem, solve, verify
from pierra_dist.readers.problems import hints_of, read_network


def arcs(name, **hints):
    """Each open arc as its tail, its head and its mean."""
    network = read_network(name, hints_of(hints), frozenset({"mean"}))
    closed = [False] * len(network.tails) if network.closed is None else network.closed
    rows = zip(network.tails, network.heads, network.mean, closed, strict=True)
    return [f"{tail}{head}{mean:g}" for tail, head, mean, shut in rows if not shut]


def flagged(title, *flags):
    rows = zip(("P,Q,1", "Q,R,2", "R,S,3"), flags, strict=False)
    return f"from,to,mean,{title}\n" + "".join(f"{row},{flag}\n" for row, flag in rows)


ONE_AND_BOTH, ALL_THREE = ["PQ1", "QR2", "RQ2"], ["PQ1", "QR2", "SR3", "RQ2"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (flagged("oneway", "yes", "no", "-1"), ALL_THREE),
        (flagged("One Way", "True", "False"), ONE_AND_BOTH),
        (flagged("oneway", "1.0", ""), ONE_AND_BOTH),
        (flagged("ONEWAY", "FT", "", "TF"), ALL_THREE),
        (flagged("oneway", "FT", "", "N"), ONE_AND_BOTH),
        (flagged("oneway", "F", "B", "T"), ALL_THREE),
        (flagged("oneway", "Y", "N"), ONE_AND_BOTH),
        (flagged("directed", "TRUE", "false"), ONE_AND_BOTH),
        (flagged("two_way", "0", "1"), ONE_AND_BOTH),
        (flagged("Dir", "1", "0", "-1"), ALL_THREE),
        (flagged("direction", "forward", "Both", "backward"), ALL_THREE),
        (flagged("direction", "NORTHBOUND", "SB", "W"), ["PQ1", "QR2", "RS3"]),
        ("source,target,cost,reverse_cost\nP,Q,1,-1\nQ,R,2,5\nR,S,-1,3\nS,P,-1,-1\n", ["PQ1", "QR2", "SR3", "RQ5"]),
        ("source,target,cost,reverse_cost,one_way\nP,Q,1,-1,1\nQ,R,2,5,2\n", ["PQ1", "QR2", "RQ5"]),
        ("a_node,b_node,direction,time_ab,time_ba\nP,Q,1,1,9\nQ,R,0,2,5\n", ["PQ1", "QR2", "RQ5"]),
        ("from,to,AB_Time,BA_Time\nP,Q,1,\nQ,R,2,5\nR,S,,3\n", ["PQ1", "QR2", "SR3", "RQ5"]),
        ("u,v,key,oneway,travel_time\nP,Q,0,False,1\nQ,P,0,False,4\nQ,R,0,True,2\n", ["PQ1", "QP4", "QR2"]),
        (
            "from,to,oneway,length,mean\nP,Q,no,10,1\nQ,P,no,40,4\nQ,R,no,20,2\n",
            ["PQ1", "QP4", "QR2", "QP1", "PQ4", "RQ2"],
        ),
    ],
)
def test_conventions(write, content, expected):
    assert arcs(write(content)) == expected


@pytest.mark.parametrize(
    ("title", "flags"),
    [("direction", "01"), ("direction", "12"), ("oneway", "TF"), ("oneway", "12"), ("oneway", ["N", ""])],
)
def test_an_open_meaning_is_asked_about(write, title, flags):
    name = write(flagged(title, *flags))
    with pytest.raises(InputError, match=f"the column '{title}' holds .* --directions"):
        arcs(name)
    assert arcs(name, directions=f"{flags[0]}=forward,{flags[1]}=both") == ONE_AND_BOTH
    assert arcs(name, columns="direction=") == ["PQ1", "QR2"]


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        (flagged("dir", "1", "2"), {"directions": {1: "both"}}, "line 3, column 'dir': --directions does not say"),
        (flagged("dir", "1", "2"), {"directions": "1=sideways"}, "not 'sideways'"),
        (flagged("Richtung", "1"), {"directions": "1=both"}, "--columns direction=NAME"),
        (flagged("dir", "1"), {"directions": "1=both", "undirected": True}, "--undirected opens every row"),
        ("a_node,b_node,direction,time_ab,time_ba\nP,Q,0,1,\n", {}, "line 2, column 'time_ba': the cell is empty"),
    ],
)
def test_messages(write, content, hints, message):
    with pytest.raises(InputError, match=re.escape(message)):
        arcs(write(content), **hints)


def test_modes_close_no_row_but_get_a_warning(write, caplog):
    assert arcs(write(flagged("allowed_uses", "auto", "walk"))) == ["PQ1", "QR2"]
    assert "'allowed_uses' is not read" in caplog.text


STREETS = "id,from,to,mean,oneway\na,S,M,2,no\nb,T,M,3,no\nc,S,T,8,yes\n"
TIMES = np.array([[1.0, 2.5, 8.0], [3.0, 4.0, 9.0], [2.0, 2.5, 7.0]])


def test_both_ways_of_a_row_share_its_uncertainty_in_every_form(write):
    sigma, factor = np.cov(TIMES.T), (TIMES - TIMES.mean(axis=0)).T / 2**0.5
    np.save("times.npy", TIMES), np.save("sigma.npy", sigma), np.save("factor.npy", factor)
    sp.save_npz("sigma.npz", sp.csr_array(sigma))
    np.savetxt("triangle.csv", np.where(np.tri(3) > 0, sigma, np.nan), delimiter=",")
    rows = "".join(f"{b},{a},{c}\n" for a, b, c in TIMES)
    for options in (
        {"samples": "times.npy"},
        {"samples": write("b,a,c\n" + rows, "by-id.csv")},
        {"samples": write("T-M,S-M,S-T\n" + rows, "by-nodes.csv")},
        {"covariance": "sigma.npy"},
        {"covariance": "sigma.npz"},
        {"covariance": "triangle.csv"},
        {"factor": "factor.npy"},
    ):
        result = solve(read_problem(write(STREETS), "S", "T", **options))
        assert (result.arc_ids, result.rows, result.mean) == (["a", "b"], [0, 1], 5)
        assert result.std == pytest.approx(np.std(TIMES[:, 0] + TIMES[:, 1], ddof=1))
    verify(result)


def test_each_way_may_have_observations_of_its_own(write):
    samples = write("S-M,M-S,T-M,M-T,S-T\n1,10,20,2,8\n3,10,20,2,8\n", "times.csv")
    assert solve(read_problem(write(STREETS), "S", "T", samples=samples)).mean == 4


def test_closing_a_two_way_row_closes_both_ways(write):
    assert solve(read_problem(write(STREETS), "S", "T", cv=0.1, closed="b")).arc_ids == ["c"]


def test_whole_numbers_that_became_floats(write):
    network = write("id,from,to\n10.0,1.0,1e+05\n20.0,100000,007\n30.0,1,7.0\n", "arcs.csv")
    samples = write("day,arc,value\n1,10,1\n1,20.0,2\n1,30,9\n2,10.0,1\n2,20,2\n2,30,9\n")
    result = solve(read_problem(network, 1.0, "007", samples=samples))
    assert (result.route, result.arc_ids, result.mean) == (["1", "100000", "007"], ["10", "20"], 3)


@pytest.mark.parametrize("nodes", [["1.0", "1.1", "2.0"], ["0,0", "0,1", "1,0"]])
def test_labels_that_only_look_like_floats_stay(write, nodes):
    network = write("from;to\n{0};{1}\n{1};{2}\n".format(*nodes), "arcs.csv")
    samples = write("day;from;to;value\n1;{0};{1};1\n1;{1};{2};2\n2;{0};{1};3\n2;{1};{2};4\n".format(*nodes))
    result = solve(read_problem(network, nodes[0], nodes[2], samples=samples))
    assert (result.route, result.mean) == (nodes, 5)


@pytest.mark.parametrize("two", ["2,0", "2.00", "2E+00", f"{2:.18e}"])
def test_other_spellings_of_a_whole_number(write, two):
    assert arcs(write(f"from;to;mean\n1;{two};5\n2;3;4\n")) == ["125", "234"]
