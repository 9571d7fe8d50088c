"""TNTP, DIMACS, GraphML and NetworkX, and the files that go with a network."""

import json
import re

import networkx as nx
import pytest

from pierra_dist import InfeasibleError, InputError, read_problem, solve
from pierra_dist.readers.networks.node_files import read_nodes
from pierra_dist.readers.problems import read_network
from pierra_dist.readers.starts import read_start
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.trip_tables import read_pairs

TNTP = """<NUMBER OF ZONES> 3
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 6
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\t;
\t1\t2\t900\t7\t1\t0.15\t;
\t2\t3\t900\t7\t1\t0.15;
\t1\t3\t900\t7\tinf\t0.15\t;
\t1\t3\t900\t7\t\t0.15\t;
\t1\t4\t900\t7\t0\t0.15
\t4\t3\t900\t1\t5.5\t0.15\t;
"""
DIMACS = "c three nodes\np sp 3 3\na 1 2 5\nc a remark\na 2 3 4\na 1 3 11\n"


def test_tntp_passes_no_zone_and_takes_no_closed_link(write, caplog):
    result = solve(read_problem(write(TNTP), 1, 3, cv=0))
    assert (result.route, result.arcs, result.cost) == (["1", "4", "3"], [4, 5], 5.5)
    assert "no route takes the 2 links with an infinite or empty time, from line 9" in caplog.text
    assert solve(read_problem(write(TNTP.replace("NODE> 4", "NODE> 1")), 1, 3, cv=0)).cost == 2
    assert solve(read_problem(write(TNTP), 1, 3, cv=0, columns={"mean": "length"})).cost == 7


def test_dimacs(write):
    assert solve(read_problem(write(DIMACS), 1, 3, cv=0)).cost == 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TNTP.replace("LINKS> 6", "LINKS> 7"), "has 6 arcs, but <NUMBER OF LINKS> says 7"),
        (TNTP.replace("5.5", "soon"), "line 12, column 'free_flow_time': 'soon' is not a number"),
        (DIMACS.replace("sp 3 3", "sp 3 4"), "has 3 arcs, but the 'p sp' line says 4"),
        (DIMACS.replace("2 3 4", "2 3"), "line 5: an arc in DIMACS is written"),
        ("<graphml><graph><edge", "cannot read file.csv as GraphML"),
        ("<graphml><graph/></graphml>", "has no edges"),
    ],
)
def test_damaged_networks(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_problem(write(content), 1, 3, cv=0.1)


@pytest.fixture
def streets():
    """As OSMnx makes them."""
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": 6 + node / 100, "y": 47.5}) for node in (1, 2, 3))
    for tail, head, seconds in ((1, 2, 30.5), (1, 2, 20.5), (2, 3, 10.0), (1, 3, 40.0)):
        graph.add_edge(tail, head, osmid=7, name="Rue Mégevand", oneway=True, length=1.0, travel_time=seconds)
    return graph


def test_osmnx_graph_and_its_graphml(write, streets):
    nx.write_graphml(streets, "streets.graphml")
    for network in (streets, "streets.graphml"):
        result = solve(read_problem(network, 1, 3, cv=0.1))
        assert (result.route, result.arcs, result.mean) == (["1", "2", "3"], [1, 3], 30.5)
        assert read_network(network, Hints(), frozenset()).coordinates["2"] == (6.02, 47.5)


def test_an_edge_without_a_time(streets):
    del streets.edges[2, 3, 0]["travel_time"]
    with pytest.raises(InputError, match="edge 4, column 'travel_time': the cell is empty"):
        read_problem(streets, 1, 3, cv=0.1)
    for *_, data in streets.edges(data=True):
        data.pop("travel_time", None)
    with pytest.raises(InputError, match="add_edge_travel_times"):
        read_problem(streets, 1, 3, cv=0.1)


def test_undirected(write):
    name = write("tail,head,mean,std\nA,B,1,3\nC,B,2,4\n")
    with pytest.raises(InfeasibleError, match="along the arcs' directions"):
        solve(read_problem(name, "A", "C"))
    graph = nx.Graph([("A", "B", {"mean": 1, "std": 3}), ("C", "B", {"mean": 2, "std": 4})])
    nx.write_graphml(graph, "graph.xml")
    for network, undirected in ((name, True), (graph, False), ("graph.xml", False)):
        result = solve(read_problem(network, "C", "A", undirected=undirected))
        assert (result.arcs, result.cost) == ([1, 0], pytest.approx(8))


@pytest.mark.parametrize(
    "content",
    [
        "node,lon,lat\n1,6.5,47.25\n2,7,48\n",
        "Latitude;Longitude;ID\n47,25;6,5;1\n48;7;2\n",
        "node;x;y;node_type\n1;6.5;47.25;\n2;7;48;signal\n",
        "1 6.5 47.25\n2 7 48\n",
        "Node\tX\tY\t;\n1\t6.5\t47.25\t;\n2\t7\t48\t;\n",
        "p aux sp co 2\nv 1 6500000 47250000\nv 2 7000000 48000000\n",
    ],
)
def test_nodes(write, content):
    assert read_nodes(write(content), Hints()).points == {"1": (6.5, 47.25), "2": (7, 48)}


def test_wrong_nodes(write):
    with pytest.raises(InputError, match="line 3, column 'node': '1' already has other coordinates"):
        read_nodes(write("node,x,y\n1,0,0\n1,2,2\n"), Hints())
    with pytest.raises(InputError, match="needs the columns node, x and y"):
        read_nodes(write("node,east\n1,0\n"), Hints())


@pytest.mark.parametrize(
    "content",
    [
        "source,target,omega\nA,007,2\nB,A,\n",
        "Omega;To;From\n2,0;007;A\n;A;B\n",
        "A,007,2\nB,A,\n",
        "o,d,Ω\nA,007,2\nB,A,",
    ],
)
def test_pairs(write, content):
    assert list(read_pairs(write(content), Hints())) == [("A", "007", 2, ()), ("B", "A", None, ())]


@pytest.mark.parametrize("title", ["on_time", "Confidence", "deadline"])
def test_pairs_ignore_no_other_measure_of_risk(write, title):
    with pytest.raises(InputError, match=f"'{title}' cannot differ between trips"):
        read_pairs(write(f"source,target,{title}\nA,B,0.9\n"), Hints())


@pytest.mark.parametrize(
    "content",
    [
        "A,New York,007",
        "A\nNew York\n007\n",
        "step,node\n1,A\n2,New York\n3,007\n",
        "A → New York →\n   007\n",
        "A -> New York -> 007",
        'A "New York" 007',
        json.dumps(["A", "New York", "007"]),
    ],
)
def test_start(write, content):
    assert read_start(write(content), Hints()) == ["A", "New York", "007"]


def test_real_files_as_they_are(shared):
    """Against NetworkX, on the fields as their sources describe them."""
    for name, separator, first, ends, time in (
        ("england/E2_edge_table.csv", ";", 1, ("46", "29"), 4),
        ("tntp/munich_net.tntp", "\t", 10, ("75674", "971112"), 5),
    ):
        rows = [line.split(separator) for line in (shared / "data" / name).read_text().splitlines()[first:]]
        graph = nx.MultiDiGraph((row[1], row[2], {"weight": float(row[time] or "inf")}) for row in rows)
        problem = read_problem(shared / "data" / name, *ends, cv=0.3, omega=0)
        assert len(problem.uncertainty.mean) == len(rows)
        assert solve(problem).cost == pytest.approx(nx.dijkstra_path_length(graph, *ends))
