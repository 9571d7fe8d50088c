"""The options that say what to read, and how."""

import click

from pierra_dist.cli.options import group, option

route_options = group(
    "The network and the trip",
    option("--source", "NODE", "Where the route starts."),
    option("--target", "NODE", "Where it ends."),
    option("--undirected", None, "Each arc can be taken both ways, at one uncertain cost."),
    option("--grid", "SIDE", "Instead of ARCS: the papers' random grid, from corner to corner.", int),
    option("--seed", "N", "Of that grid. Default: 0.", int, needs=("grid",)),
)
uncertainty_options = group(
    "How the costs vary",
    option("--samples", "FILE", "Observed costs: a column for each cost, or rows of time, arc and value."),
    option("--shrinkage", "W", "Weaken the samples' correlations by a share from 0 to 1, or by 'ledoit-wolf'."),
    option("--covariance", "FILE", "The covariance: a table, .npy, sparse .npz, Matrix Market or Zarr."),
    option("--factor", "FILE", "F, with a row for each cost, in the covariance FF' + diag(D)."),
    option("--diagonal", "FILE", "D, the costs' own variances."),
    option("--cv", "C", "Without data: each standard deviation is C times the mean.", float),
    option("--correlation", "R", "Between arcs that meet at a node, from 0 to 0.5. Default: 0.", float),
)
level_options = group(
    "How much risk counts (give one)",
    option("--omega", "W", "The cost is the mean plus W standard deviations. Default: 1.", float),
    option("--on-time", "P", "The cost is the P-quantile of normal costs, as in 0.95.", float),
    option("--confidence", "P", "The cost is the worst in the ellipsoid that holds all costs with chance P.", float),
)
reading_options = group(
    "Where a file does not tell",
    option("--columns", "ROLES", "Which column is which, as in tail=von,head=nach,mean=4 or id,tail,head,-,mean."),
    option("--decimal", "point|comma", "The decimal mark.", click.Choice(["point", "comma"])),
    option("--encoding", "NAME", "The code page of files that are not Unicode. Default: cp1252."),
)
