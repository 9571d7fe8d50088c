"""Networks from a GIS, their coordinate systems, and places that are given by coordinates."""

import json
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from pierra_dist import InputError, PierraError, read_problem, solve

pyogrio, pyproj, shapely = (pytest.importorskip(name) for name in ("pyogrio", "pyproj", "shapely"))

PLACES = {"1": (6.0, 47.0), "2": (6.01, 47.01), "3": (6.02, 47.0)}
LINES = [[PLACES["1"], (6.0, 47.01), PLACES["2"]], [PLACES["3"], PLACES["2"]], [PLACES["1"], PLACES["3"]]]
FIELDS = {"from_node": [1, 3, 1], "to_node": [2, 2, 3], "oneway": [False, False, True], "travel_time": [2.0, 3, 8]}
TRIP = {"from_": (47.0, 6.0), "to": "47.0005, 6.02"}
METRES = [pyproj.Geod(ellps="WGS84").line_length(*np.transpose(line)) for line in LINES]


def projected(points, crs):
    return np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*np.transpose(points)))


@pytest.fixture
def layer(write):
    def layer(name, fields=FIELDS, lines=LINES, crs="EPSG:2154", **options):
        shapes = [shapely.linestrings(projected(line, crs or 2154)) for line in lines]
        columns = [np.array(values) for values in fields.values()]
        pyogrio.raw.write(
            name, shapely.to_wkb(shapes), columns, list(fields), crs=crs, geometry_type="LineString", **options
        )
        return name

    return layer


def geojson(geometries, **more):
    features = [
        {"type": "Feature", "properties": {"time": time, "oneway": "no"}, "geometry": geometry}
        for time, geometry in zip((2, 3, 8), geometries, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features} | more)


def line(points):
    return {"type": "LineString", "coordinates": points}


@pytest.mark.filterwarnings("ignore:Normalized")
@pytest.mark.parametrize("name", ["town.gpkg", "town.shp", "town.zip", "town.geojson"])
def test_formats(layer, name):
    if name == "town.zip":
        layer("town.shp")
        with zipfile.ZipFile(name, "w") as archive:
            for part in Path().glob("town.[sdpc]*"):
                archive.write(part, f"export/{part}")
    else:
        layer(name)
    problem = read_problem(name, **TRIP, cv=0.2)
    result = solve(problem)
    assert (result.route, result.mean, result.rows) == (["1", "2", "3"], 5, [0, 1])
    assert [result.snapped[end]["metres"] for end in ("source", "target")] == pytest.approx([0, 55.6], abs=0.1)
    np.testing.assert_allclose(problem.layout.line(result.arcs[0], "1", "2"), LINES[0])
    np.testing.assert_allclose(problem.layout.line(result.arcs[1], "2", "3"), LINES[1][::-1])


def test_layers_and_a_hidden_key(layer):
    layer("town.gpkg", {"link_id": [30, 10, 20]} | FIELDS, layer="roads", FID="link_id")
    points = shapely.to_wkb(shapely.points(list(PLACES.values())))
    nodes = {"layer": "nodes", "crs": "EPSG:4326", "geometry_type": "Point"}
    pyogrio.raw.write("town.gpkg", points, [np.array([1, 2, 3])], ["node_id"], **nodes)
    assert solve(read_problem("town.gpkg", **TRIP, nodes="town.gpkg", cv=0.2)).arc_ids == ["30", "10"]
    layer("town.gpkg", FIELDS | {"travel_time": [5.0, 5, 1]}, layer="rail")
    with pytest.raises(InputError, match=r"has the layers .*; name one, as in 'town\.gpkg#"):
        read_problem("town.gpkg", 1, 3, cv=0.2)
    assert solve(read_problem("town.gpkg#rail", 1, 3, cv=0.2)).mean == 1


def test_a_layer_of_centroids_beside_the_links(layer):
    points, fields = shapely.points(list(PLACES.values())), [np.array([1, 2, 3]), np.array([1, 1, 0])]
    nodes = {"layer": "nodes", "crs": "EPSG:4326", "geometry_type": "Point"}
    pyogrio.raw.write(layer("town.gpkg"), shapely.to_wkb(points), fields, ["node_id", "is_centroid"], **nodes)
    assert solve(read_problem("town.gpkg", 1, 3, cv=0.2)).route == ["1", "3"]


def test_lines_alone_make_a_network(write):
    nearly = [(6.02, 47.000001), PLACES["2"]]
    pieces = {"type": "MultiLineString", "coordinates": [LINES[0][1:], LINES[0][:2]]}
    result = solve(read_problem(write(geojson([pieces, line(nearly), line(LINES[2])])), **TRIP, cv=0.2))
    assert (result.route[:2], result.mean) == (["47.000000,6.000000", "47.010000,6.010000"], 5)


def test_warnings_about_lines(write, layer, caplog):
    read_problem(write(geojson([line(LINES[0]), line([(6.0, 47.01), (5.9, 47.0)])])), cv=0.2)
    assert "an end of 1 line lies in the middle of another line, first at feature 2" in caplog.text
    read_problem(layer("town.gpkg", {"time": [2, 3, 8]}), cv=0.2)
    assert "each line is one-way" in caplog.text
    assert "end far apart" not in caplog.text
    streets = layer("streets.gpkg", FIELDS | {"from_node": ["Elm", "Elm", "Elm"], "to_node": ["Oak", "Oak", "Ash"]})
    read_problem(streets, cv=0.2)
    assert "end far apart" in caplog.text
    assert solve(read_problem(streets, **TRIP, cv=0.2, columns="tail=,head=")).mean == 5


def test_a_line_drawn_backwards_does_not_move_its_nodes(layer):
    problem = read_problem(layer("town.gpkg", lines=[LINES[0][::-1], *LINES[1:]]), cv=0.2)
    np.testing.assert_allclose([problem.layout.coordinates[node] for node in PLACES], list(PLACES.values()))


@pytest.mark.parametrize("lengths", [{}, {"length": [metres / 1000 for metres in METRES]}])
def test_the_lines_give_the_lengths_or_their_unit(layer, lengths):
    name = layer("town.gpkg", {"speed_kph": [60, 30, 60]} | lengths, crs="EPSG:3857")
    assert read_problem(name, cv=0.2).uncertainty.mean == pytest.approx(np.divide(METRES, [1000, 500, 1000]))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_system_that_the_file_does_not_state(layer, write):
    table = "".join(
        f"{node},{x},{y}\n" for node, (x, y) in zip("123", projected([*PLACES.values()], 2154), strict=True)
    )
    for network, nodes in (
        (layer("town.gpkg", crs=None), None),
        (write("from,to,mean\n1,2,2\n2,3,3\n"), write("node,x,y\n" + table, "nodes.csv")),
    ):
        with pytest.raises(InputError, match=r"--from needs longitudes and latitudes.*--crs"):
            read_problem(network, **TRIP, nodes=nodes, cv=0.2)
        assert solve(read_problem(network, **TRIP, nodes=nodes, cv=0.2, crs=2154)).mean == 5


def test_an_edge_table_of_osmnx(write):
    rows = [(1, 2, False, LINES[0]), (2, 1, False, LINES[0][::-1]), (2, 3, True, LINES[1][::-1])]
    text = "".join(f'{u},{v},0,"[7, 8]",{one},1500,30,"{shapely.linestrings(way).wkt}"\n' for u, v, one, way in rows)
    problem = read_problem(write("u,v,key,osmid,oneway,length,speed_kph,geometry\n" + text), **TRIP, cv=0.2)
    assert problem.uncertainty.mean.tolist() == pytest.approx([3, 3, 3])
    assert solve(problem).route == ["1", "2", "3"]


def test_gmns(write):
    Path("net").mkdir()
    links = "link_id,from_node_id,to_node_id,directed,length,free_speed\n7,1,2,true,1,30\n8,3,2,false,2,40\n"
    write(links, "net/link.csv")
    write("node_id,x_coord,y_coord\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in PLACES.items()), "net/node.csv")
    with pytest.raises(InputError, match="--speed-unit"):
        read_problem("net", **TRIP, cv=0.2)
    write("dataset_name,short_length,long_length,speed,crs\ntown,foot,mile,mph,EPSG:4326\n", "net/config.csv")
    for name in ("net", "net/link.csv"):
        result = solve(read_problem(name, **TRIP, cv=0.2))
        assert (result.arc_ids, result.mean) == (["7", "8"], pytest.approx(5))


@pytest.mark.parametrize(
    ("title", "header", "minutes"),
    [
        ("", "LINK_ID,FROM_NODE_ID,TO_NODE_ID,LENGTH,FREE_SPEED", 2),
        ("Exported in March\n\n", "Link ID,From Node ID,To Node ID,Length,Free Speed", 2),
        ("", "link_id,from_node_id,to_node_id,length (km),free_speed", 2 / 1.609344),
    ],
)
def test_gmns_as_people_save_it(write, caplog, title, header, minutes):
    write(f"{title}{header}\n7,1,2,1,30\n8,2,1,1,30\n", "Link.csv")
    write(f"{title}dataset_name,long_length,speed\ntown,mile,mph\n", "Config.csv")
    write("point,x_coord,y_coord\n1,6,47\n2,6.01,47\n", "Node.csv")
    for name in (".", "Link.csv"):
        problem = read_problem(name, cv=0.2, columns="node=point")
        assert problem.uncertainty.mean == pytest.approx([minutes, minutes])
        assert problem.layout.coordinates["2"] == (6.01, 47)
    assert "no effect" not in caplog.text


def test_lines_that_are_left_unread_get_the_install_hint(write, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "shapely", None)
    read_problem(write('u,v,travel_time,geometry\n1,2,3,"LINESTRING (6 47, 6.01 47)"\n'), cv=0.2)
    assert "pip install 'pierra-dist[gis]'" in caplog.text


def test_a_place_snaps_to_a_node_that_a_route_can_use(write):
    nodes = write("node,lon,lat\nin,6,47\nout,6.001,47\nmid,6.01,47\n", "nodes.csv")
    network = write("from,to,mean\nout,mid,1\nmid,in,1\n")
    assert solve(read_problem(network, from_=(47, 6), to=(47, 6.001), nodes=nodes, cv=0)).route == ["out", "mid", "in"]


@pytest.mark.parametrize(
    ("trip", "message"),
    [
        ({"from_": (6.0, 47.0)}, "the latitude comes first, so try --from 47.0,6.0"),
        ({"to": (47.5, 6.0)}, "is 54.5 km from the nearest node"),
        ({"to": "north"}, "--to takes a latitude and a longitude"),
        ({"to": (47, float("nan"))}, "--to takes a latitude and a longitude"),
        ({"to": None}, "the target is missing"),
        ({"source": "1"}, "--source cannot go with --from"),
        ({"crs": "EPSG:1"}, "no known coordinate system"),
    ],
)
def test_wrong_places(write, trip, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_problem(write(geojson(map(line, LINES))), **TRIP | trip, cv=0.2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (geojson([line(LINES[0]), None]), "feature 2: there is no line"),
        (geojson([line(LINES[0]), {"type": "Point", "coordinates": [6, 47]}]), "feature 2: the geometry is a Point"),
        (geojson([line(LINES[0])])[:-9], "cannot read file.csv as GeoJSON"),
        (geojson([]), "has no lines"),
        (geojson([line([[6, 47]])]), "cannot read feature 1 of file.csv as a geometry"),
        (b"\0\0\x27\x0a alone", "put its .dbf and .shx beside it"),
    ],
)
def test_damaged_layers(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_problem(write(content), cv=0.2)


def test_a_geopackage_that_is_cut_short(layer, write):
    with pytest.raises(InputError, match=r"cannot read cut\.gpkg as a GeoPackage"):
        read_problem(write(Path(layer("town.gpkg")).read_bytes()[:9000], "cut.gpkg"), cv=0.2)


def test_without_the_libraries(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely.geometry", None)
    with pytest.raises(PierraError, match=r"^file\.csv is GeoJSON, which needs .*pip install 'pierra-dist\[gis\]'$"):
        read_problem(write(geojson(map(line, LINES))), cv=0.2)
