"""Read a holdout with the options of the earlier samples, and narrow a saved network's observations to a new window."""

from dataclasses import replace
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.readers.observations.estimates import from_observations
from pierra_dist.readers.observations.samples import read_samples, title_of
from pierra_dist.readers.observations.sources import FileNames
from pierra_dist.readers.observations.uncertainty import Uncertainty
from pierra_dist.readers.observations.windows import Window
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import Hints
from pierra_dist.support.arrays import Matrix
from pierra_dist.support.clock import SECONDS_IN
from pierra_dist.support.notes import Notes

log = Notes(__name__)


def read_holdout(
    names: FileNames, learnt: Observations | None, given: Uncertainty, costs: Costs, hints: Hints
) -> Observations:
    """Read files as the `learnt` observations were read, except where the `given` options say otherwise.

    --dates chooses the days to learn from. The holdout then has all its other days, so one file can serve for both.
    """
    origin, unit = ({}, None) if learnt is None else (learnt.origin, learnt.unit)
    options: dict[str, Any] = origin.get("options", {}) | given.options()
    dates, stated_unit = (options.pop(name, None) for name in ("dates", "time_unit"))
    unit, speed_unit = stated_unit or unit, origin.get("speed_unit")
    sampling = replace(Uncertainty(**options).sampling(), speeds=bool(speed_unit), usual_unit=speed_unit or unit)
    if dates and learnt is not None and learnt.dates is not None:
        excluded = tuple(np.unique(learnt.dates).astype(np.int64).tolist())
        sampling = replace(sampling, window=replace(sampling.window, excluded=excluded))
    elif dates:
        sampling = replace(sampling, window=Window.parse(options.get("days"), options.get("hours"), dates))
    saved = {name: value for name, value in origin.get("hints", {}).items() if getattr(hints, name) is None}
    hints = replace(hints, **saved, columns=origin.get("columns", {}) | dict(hints.columns), speed_unit=None)
    backward = None if costs.rows is None else np.arange(costs.size) >= costs.count  # for what older releases saved
    costs = replace(costs, **origin.get("costs", {"backward": backward if costs.backward is None else costs.backward}))
    held = read_samples(names, replace(costs, may_lack=True), hints, sampling)
    if unit and held.unit and held.unit != unit:
        log.info("%s: converted from %s to %s, the unit of the samples", title_of(names), held.unit, unit)
        for part in (held, held.nights) if held.nights else (held,):
            part.values[:] *= SECONDS_IN[held.unit] / SECONDS_IN[unit]
    return replace(held, unit=unit or held.unit)


def narrowed(saved: Ellipsoid, given: Uncertainty, costs: Costs, with_holdout: bool) -> Ellipsoid:
    """A saved network's costs, estimated again from the observations in the `given` window.

    If there is a holdout, only --dates and --time-unit apply to the saved observations, and the other options apply to
    the holdout.
    """
    observed, options = saved.observations, given.options()
    if observed is None:
        given.require_observations(() if with_holdout else list(options))
        return saved
    earlier = observed.origin.get("options", {}) | {"time_unit": observed.unit}
    changed = {name: value for name, value in options.items() if value != earlier.get(name)}
    if observed.unit and "time_unit" in changed:
        raise InputError(f"the costs of {costs.name} are in {observed.unit}, but --time-unit says {given.time_unit}")
    if with_holdout:
        for name in sorted(changed.keys() - {"dates", "time_unit"}):
            log.warning("--%s applies only to the holdout. %s keeps the observations that it has.", name, costs.name)
            del changed[name]
    for name in sorted(changed.keys() & {"timezone", "bin", "missing"}):
        raise InputError(f"--{name} has no effect on the observations in {costs.name}; give it to `pierra prepare`")
    observed = replace(observed, unit=observed.unit or given.time_unit)
    if window := Window.parse(*map(changed.get, ("days", "hours", "dates"))):
        origin = observed.origin | {"options": observed.origin.get("options", {}) | changed}
        observed = replace(_within(observed, window, costs.name), origin=origin)
        saved_costs = from_observations(
            observed, costs, costs.name, *map(origin.get, ("shrinkage", "min_observations"))
        )
        saved_costs.omega, saved_costs.on_time = saved.omega, saved.on_time
        return saved_costs
    saved.observations = observed
    return saved


def _within(observed: Observations, window: Window, name: str) -> Observations:
    if observed.stamps is None or (window.hours and not observed.has_times_of_day):
        raise InputError(f"the observations in {name} have no dates or times, which {window} cannot do without")
    parts = [observed, observed.nights] if observed.nights else [observed]
    stamps: Matrix = np.concatenate([part.stamps for part in parts if part.stamps is not None])
    times, values = stamps.astype("datetime64[ms]").astype(np.int64), np.concatenate([part.values for part in parts])
    inside = window.holds_hour(times) & window.holds_day(times) & (np.arange(len(times)) < len(observed.values))
    if not inside.any():
        raise InputError(f"{name} has no observation within {window}; it holds only those that it was prepared with")
    log.info("%s: %s of its %s observations are in the window", name, f"{inside.sum():,}", f"{len(observed.values):,}")
    nightly = window.holds_hour(times) & window.adjoins_day(times) & ~inside
    nights = Observations(values[nightly], stamps[nightly]) if nightly.any() else None
    return replace(observed, values=values[inside], stamps=stamps[inside], nights=nights)
