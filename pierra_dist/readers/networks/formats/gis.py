"""A layer of lines in a GeoPackage, a shapefile, GeoJSON or FlatGeobuf."""

from pierra_dist.readers.networks.arcs import Wanted, network_from_columns
from pierra_dist.readers.networks.geometry import Lines
from pierra_dist.readers.networks.layers import gis_format, layer_of_centroids, read_layer
from pierra_dist.readers.networks.node_files import read_nodes
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables.files import File


def recognises(file: File) -> bool:
    return gis_format(file) is not None


def read(file: File, wanted: Wanted) -> Network:
    layer = read_layer(file, "Line")
    lines = Lines.from_shapely(layer.geometries, layer.table, layer.crs, gis_format(file) == "GeoJSON")
    network = network_from_columns(layer.table, file.hints, wanted, lines)
    nodes = layer_of_centroids(file)
    return network if nodes is None else read_nodes(f"{file.path}#{nodes}", file.hints).given_to(network)
