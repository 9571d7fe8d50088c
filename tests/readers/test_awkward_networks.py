"""Networks as planners have them, in the forms that could give a wrong route without a word."""

import json
import multiprocessing
import re
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl
import pytest
import scipy.io
import scipy.sparse as sp

from pierra_dist import InfeasibleError, InputError, read_problem, solve, verify
from pierra_dist.readers.networks.node_files import read_nodes
from pierra_dist.readers.tables.files import Hints

LINKS = "link_id,from_node_id,to_node_id,directed,length,free_speed,cost\n"
TRIANGLE = "a,1,2,1,2,60,9\nb,2,3,1,3,60,9\nc,1,3,1,8,60,1\n"
CONFIG = "dataset_name,long_length,speed\ntown,km,kph\n"
MOVEMENTS = "mvmt_id,node_id,ib_link_id,ob_link_id,type,penalty\n"


def best(network, source=1, target=3, **options):
    return solve(read_problem(network, source, target, cv=0.2, **options))


@pytest.fixture
def gmns(write):
    def gmns(link, config=CONFIG, **tables):
        Path("net").mkdir(exist_ok=True)
        for name, text in (tables | {"link": link, "config": config}).items():
            write(text, f"net/{name}.csv")
        return "net"

    return gmns


@pytest.mark.parametrize(
    "links",
    [
        LINKS + TRIANGLE,
        LINKS + "a,1,2,,2,60,\nb,2,3,,3,60,\nc,1,3,,8,60,\nd,3,1,,1,60,\n",
        LINKS + "a,1,2,1,2,60,0\nb,3,2,0,3,60,\nc,3,1,,1,60,0\npavement,1,3,0,1,,\nsteps,1,3,0,,5,\n",
        LINKS.replace("cost", "travel_time") + "a,1,2,1,9,60,2\nb,2,3,1,3,60,\nc,1,3,1,1,,\n",
        "from,to,time,length_km,speed_kph\n1,2,0,2,60\n2,3,0.0,3,60\n1,3,0,8,60\n",
        "from,to,mean,time\n1,2,,2\n2,3,,3\n1,3,,8\n",
    ],
)
def test_money_zeros_and_gaps_are_no_times(gmns, links):
    assert best(gmns(links)).mean == pytest.approx(5)


def test_a_mean_that_is_suspect_or_absent(gmns, write, caplog):
    assert best(write("from,to,mean\n1,2,0\n2,3,0\n")).mean == 0
    assert "is 0 throughout" in caplog.text
    assert best(gmns(LINKS + TRIANGLE), columns="mean=cost").mean == 1
    with pytest.raises(InputError, match="no row has a speed under 'free_speed"):
        best(gmns(LINKS + TRIANGLE.replace(",60,", ",,")))


def test_gmns_lines_and_units_as_its_examples_have_them(gmns, caplog):
    links = "link_id,from_node_id,to_node_id,geometry_id,geometry,length,free_speed\na,1,2,7,,3645,30\nb,2,3,8,,,30\n"
    nodes = "node_id,x_coord,y_coord\n1,6,47\n2,6,47.01\n3,6,47.02\n4,,\n"
    lines = 'geometry_id,geometry\n7,"LINESTRING (6 47, 6 47.01)"\n8,"LINESTRING (6 47.02, 6 47.01)"\n'
    result = best(gmns(links, "long_length,speed,crs\nmile,mph,4326\n", node=nodes, geometry=lines))
    assert (result.length, result.mean) == pytest.approx((2223, 2223 / 1609.344 * 2), rel=1e-3)
    assert "by the nodes' places they are in ft" in caplog.text


@pytest.mark.parametrize(
    ("movements", "mean"),
    [
        ("", 5),
        ("1,2,a,b,thru,\n", 5),
        ("1,2,a,b,thru,90\n2,2,a,b,thru,30\n", 5.5),
        ("1,2,a,d,left,\n", 7),
        ("1,2,a,d,left,\n2,4,d,d,uturn,6\n3,2,d,b,left,\n", 7.1),
        ("1,2,a,d,left,\n2,4,d,e,left,120\n", 8),
        ("1,2,c,b,left,\n", 5),
    ],
)
def test_a_node_with_movements_allows_only_those(gmns, movements, mean):
    links = LINKS + TRIANGLE + "d,2,4,0,1,60,\ne,4,3,1,4,60,\npavement,2,5,0,1,,\n"
    result = best(gmns(links, movement=MOVEMENTS + movements), omega=0)
    assert result.mean == pytest.approx(mean)
    verify(result.certificate)


def test_turn_rules_add_to_movements_and_no_closed_link_evades_them(gmns, write):
    network = gmns(LINKS + TRIANGLE + "pavement,2,5,1,1,,\n")
    assert best(network, turns=[("a", "b")]).arc_ids == ["c"]
    gmns(LINKS + TRIANGLE, movement=MOVEMENTS + "1,2,a,b,thru,60\n")
    assert best(network, turns=[("a", "b", 0.25)], omega=0).mean == pytest.approx(5.25)


def test_movements_count_seconds_like_the_samples(gmns, write):
    network = gmns(LINKS + TRIANGLE, movement=MOVEMENTS + "1,2,a,b,thru,30\n")
    rows = "".join(f"{day},a,9\n{day},b,9\n{day},c,99\n" for day in ("2025-03-01", "2025-03-02"))
    feed = write("time,arc,travel_time_seconds\n" + rows)
    assert solve(read_problem(network, 1, 3, samples=feed)).mean == 48


def test_centroids(gmns, write, pierra):
    links = "link_id,from_node_id,to_node_id,directed,time,facility_type\n1,1,2,1,2,st\n2,2,3,1,3,st\n3,1,9,0,1,{0}\n"
    links += "4,9,3,0,1,{0}\n"
    assert best(write(links.format("x"))).mean == 2
    assert best(write(links.format("Centroid Connector"))).mean == 5
    network = gmns(links.format("x"), node="node_id,x_coord,y_coord,node_type\n9,6,47,Centroid\n2,6,48,signal\n")
    assert (best(network).mean, best(network, 9, 2).mean) == (5, 3)
    with zipfile.ZipFile("net.zip", "w") as archive:
        for part in Path(network).iterdir():
            archive.write(part)
    assert best("net.zip").mean == 5
    write(links.format("x"), "links.csv"), write("node_id,is_centroid\n9,1\n2,0\n", "zones.csv")
    assert pierra("solve links.csv --nodes zones.csv --source 1 --target 3 --cv 0.2 --json").result["mean"] == 5
    graph = nx.DiGraph([(1, 9, {"time": 1}), (9, 3, {"time": 1}), (1, 3, {"time": 5})])
    graph.nodes[9]["is_centroid"] = True
    assert best(graph).mean == 5


@pytest.mark.parametrize(
    ("tags", "mean"),
    [("primary,roundabout,", 5), ("x,circular,nan", 5), ("motorway,,", 5), ("motorway,,no", 1), ("motorway_link,,", 1)],
)
def test_openstreetmap_implies_one_way(write, tags, mean):
    assert best(write(f"u,v,time,highway,junction,oneway\n1,3,5,x,,yes\n3,1,1,{tags}\n")).mean == mean


@pytest.mark.parametrize(
    ("limit", "kmh"),
    [
        ("30 mph", 48.28032),
        ("50", 50),
        ("50 km/h", 50),
        ("\"['30', '50']\"", 40),
        ("30;50", 40),
        ("DE:zone30", 30),
        ("\"['10 mph', 'signals']\"", 16.09344),
        ("10 knots", 18.52),
        ("none", 20),
        ("", 20),
        ("DE:urban", 20),
    ],
)
def test_speed_limits(write, limit, kmh):
    name = write(f"u,v,length,highway,maxspeed\n1,3,1000,a,{limit}\n3,4,9,a,20\n4,1,9,b,90\n")
    assert best(name, length_unit="m").mean == pytest.approx(60 / kmh)


@pytest.mark.parametrize("header", ["tmc,from,to,direction,mean", "name,from,to,Direction,mean"])
def test_directions_in_free_text(write, header):
    assert best(write(f"{header}\na,1,2,OUTER LOOP,2\nb,2,3,Airport,3\nc,3,1,N/B,1\n")).mean == 5
    with pytest.raises(InputError, match="can be meant in several ways"):
        best(write(f"{header}\na,1,2,both,2\nb,2,3,north,3\n"))


def test_a_network_that_is_mostly_out_of_reach(write, caplog):
    best(write("from,to,mean\n1,2,2\n2,3,3\n"))
    assert "out of reach" not in caplog.text
    best(write("from,to,mean\n1,3,2\n4,5,3\n6,7,3\n"))
    assert "falls into 3 parts" in caplog.text
    best(write("from,to,mean\n2,1,1\n" + "".join(f"{node},{node + 1},1\n" for node in range(100))))
    assert "at most 2 nodes can all reach each other" in caplog.text


@pytest.mark.parametrize(("mark", "other"), [(",", ";"), (",", "|"), (",", "\t"), (";", ","), ("\t", ";"), ("|", "\t")])
def test_the_header_shows_the_separator(write, mark, other):
    rows = ["from to mean ref", *(f"{arc} A+B+C+D+E+F" for arc in ("1 2 2", "2 3 3", "1 3 8"))]
    assert best(write("\n".join(rows).replace(" ", mark).replace("+", other))).mean == 5


def test_a_row_of_units_is_named(write):
    with pytest.raises(InputError, match=re.escape("line 3: this row holds units ('[min]')")):
        best(write("Roads\nfrom,to,mean\n,,[min]\n1,3,5\n"))
    with pytest.raises(InputError, match=re.escape("times.csv, line 2: this row holds units ('s')")):
        read_problem(write("id,from,to\na,1,2\nb,2,3\n"), 1, 3, samples=write("a,b\ns,s\n1,2\n2,3\n", "times.csv"))
    assert best(write("from,to,mean\ns,m,2\n1,s,3\n"), 1, "m").mean == 5


def lines(*features, **more):
    listed = [
        {"type": "Feature", "properties": facts, "geometry": {"type": "LineString", "coordinates": points}}
        for facts, *points in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed} | more)


@pytest.mark.parametrize(("height", "levels", "mean"), [(8, False, 7), (0.3, False, 2), (0, True, 7)])
def test_ends_above_each_other_do_not_meet(write, height, levels, mean):
    def road(time, start=0):
        return {"time": time} | ({"F_ZLEV": start, "T_ZLEV": 0} if levels else {})

    west, middle, east, north = [6, 47, 0], [6.01, 47, 0], [6.02, 47, 0], [6.01, 47.01, 0]
    bridge = (road(1, start=1), [6.01, 47, height], north)
    name = write(lines((road(1), west, middle), (road(1), middle, east), bridge, (road(5), east, north)))
    assert best(name, None, None, from_=(47, 6), to=(47.01, 6.01)).mean == mean


def test_a_place_takes_the_nearest_node_that_has_a_route(write, caplog):
    nodes = write("node,lon,lat\n1,6,47\n3,6.02,47\na,6,47.0004\nb,6.0002,47.0004\nc,6.02,47.0004\n", "nodes.csv")
    name = write("from,to,mean\n1,3,5\na,b,1\nb,a,1\nc,3,1\n3,c,1\n")
    for trip in ({"source": None, "target": 3}, {"source": None, "target": None, "to": (47, 6.02)}):
        result = best(name, from_=(47.0003, 6), nodes=nodes, **trip)
        assert (result.route, round(result.snapped["source"]["metres"])) == (["1", "3"], 33)
    assert "nearest to the node 'a', which is cut off" in caplog.text
    with pytest.raises(InfeasibleError):
        best(name, "a", None, to=(47, 6.02), nodes=nodes)


def test_lengths_from_web_mercator(write, caplog):
    name = write(lines(({"from": 1, "to": 3, "length": 11132, "speed_kph": 60}, [10, 60], [10.1, 60])))
    assert best(name, length_unit="m").mean == pytest.approx(11.132)
    assert re.search("Web Mercator.*--columns length=", caplog.text)
    assert best(name, columns="length=").mean == pytest.approx(5.58)


def test_a_local_plan_is_in_metres(write, caplog):
    name = write(
        'from,to,speed_kph,wkt\n1,2,6,"LINESTRING (0 0, 30.25 0)"\n2,3,6,"LINESTRING (30.25 0, 30.25 69.75)"\n'
    )
    assert (best(name).length, best(name).mean) == pytest.approx((100, 1))
    assert "taken as metres" in caplog.text
    assert best(name, length_unit="ft").length == pytest.approx(30.48)
    assert best(name, crs=4326).length > 1e7
    with pytest.raises(InputError, match="--from needs longitudes and latitudes"):
        best(name, None, from_=(0, 0))


def test_tntp_with_doubled_tabs(write):
    nodes = "Node \tX \tY \t;\n1   \t\t0.5 \t \t1.5 \t \t; \n22  \t\t2.5 \t \t3.5 \t \t; \n"
    assert read_nodes(write(nodes), Hints()).points == {"1": (0.5, 1.5), "22": (2.5, 3.5)}
    for header in ("~ \tinit\t\tterm\tcapacity\tlength\t\tfree_flow_time\t;\n", ""):
        assert best(write(f"<END OF METADATA>\n{header} \t1 \t\t3\t900 \t \t7\t\t5\t;\n")).mean == 5


@pytest.mark.parametrize(
    "content",
    [
        ",1,2,3\n1,0,2,8\n2,0,0,3\n3,1,0,0\n",
        "from/to;1;2;3\n1;-;2;8\n2;inf;-;3\n3;1;inf;-\n",
        ",1,2,3\n1,,2,8\n2,,,3\n3,,,\n",
        "1,2,3\n0,2,8\n0,0,3\n1,0,0\n",
        "0 0 9 0\n0 0 2 8\n0 0 0 3\n0 1 0 0\n",
    ],
)
def test_adjacency_tables(write, content):
    with pytest.raises(InputError, match="give --adjacency"):
        best(write(content))
    assert best(write(content), adjacency=True).mean == 5


def test_adjacency_arrays(write):
    matrix = np.array([[0, 2, 8], [np.inf, 0, 3], [1, np.nan, 0]])
    sparse = sp.csr_array(np.nan_to_num(matrix, posinf=0))
    np.save("a.npy", matrix), sp.save_npz("a.npz", sparse), scipy.io.mmwrite("a.mtx", sparse)
    for given in (matrix, sparse, "a.npy", "a.npz"):
        assert best(given, 0, 2, adjacency=True).mean == 5
    assert best("a.mtx", adjacency=True).mean == 5
    with pytest.raises(InputError, match="give --adjacency"):
        best("a.npy")
    with pytest.raises(InputError, match="from 'A' to 'B' is negative"):
        best(write(",A,B\nA,0,-1\nB,1,0\n"), adjacency=True)


def test_folders_of_parquet(write):
    for number, arc in ((2, (1, 2)), (10, (2, 3))):
        Path("roads.parquet").mkdir(exist_ok=True)
        frame = pl.DataFrame({"id": [f"r{number}"], "from": arc[:1], "to": arc[1:], "__null_dask_index__": [0]})
        frame.write_parquet(f"roads.parquet/part.{number}.parquet")
    write("", "roads.parquet/_SUCCESS"), write("crc", "roads.parquet/.part.2.parquet.crc")
    for day, times in (("2025-03-01", [1.0, 2.0]), ("2025-03-02", [3.0, 4.0])):
        Path(f"feed/date={day}").mkdir(parents=True)
        pl.DataFrame({"arc": ["r2", "r10"], "value": times}).write_parquet(f"feed/date={day}/part-00000")
    assert read_problem("roads.parquet", 1, 3, samples="feed").uncertainty.mean.tolist() == [2, 3]
    Path("empty").mkdir()
    with pytest.raises(InputError, match="it is a folder"):
        best("empty")


@pytest.mark.parametrize("name", ["dense.npz", "sparse.npz", "dense.mtx", "sparse.mtx", "big.zarr"])
@pytest.mark.parametrize(
    ("option", "shape"), [("covariance", (10**6, 10**6)), ("samples", (10**12, 2)), ("factor", (2, 10**12))]
)
def test_a_huge_declared_shape_is_refused_before_it_is_read(write, name, option, shape):
    if name == "dense.npz":
        with zipfile.ZipFile(name, "w") as archive, archive.open("a.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
    elif name == "sparse.npz":
        sp.save_npz(name, sp.coo_array(([1.0], ([0], [0])), shape=shape))
    elif name == "big.zarr":
        pytest.importorskip("zarr").create_array(name, shape=shape, chunks=(2, 2), dtype="f8")
    else:
        form, entries = ("array", "\n1") if name == "dense.mtx" else ("coordinate", " 1\n1 1 1")
        write(f"%%MatrixMarket matrix {form} real general\n{shape[0]} {shape[1]}{entries}\n", name)
    with pytest.raises(InputError, match=rf"{name}.*(but file.csv has 2 arcs|GiB of memory)"):
        read_problem(write("from,to,mean\n1,2,2\n2,3,3\n"), 1, 3, **{option: name})


def test_a_large_zarr_array_without_its_chunks(write):
    pytest.importorskip("zarr").create_array("big.zarr", shape=(10**6, 2), chunks=(2, 2), dtype="f8")[0] = 1
    with pytest.raises(InputError, match="holds 1 of its 500,000 chunks"):
        read_problem(write("from,to,mean\n1,2,2\n2,3,3\n"), 1, 3, samples="big.zarr")


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system does not fork")
def test_reading_in_a_forked_process(write):
    name = write("from,to,mean\n1,2,2\n2,3,3\n")
    assert best(name).mean == 5
    with multiprocessing.get_context("fork").Pool(1) as pool:
        problem = pool.apply_async(read_problem, (name, 1, 3), {"cv": 0.2}).get(120)
        assert problem.uncertainty.mean.tolist() == [2, 3]
        with pytest.raises(InputError, match="unknown node"):
            pool.apply_async(read_problem, (name, 1, 7), {"cv": 0.2}).get(120)
