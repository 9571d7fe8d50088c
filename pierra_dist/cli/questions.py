"""The options that ask more of a route than its robust cost."""

from pierra_dist.cli.options import group, option

question_options = group(
    "What else is asked",
    option("--deadline", "T", "Instead of an omega: the route most likely to cost at most T, for normal costs.", float),
    option("--holdout", "FILE", "Other observations, on which to try the robust and the nominal route."),
)
