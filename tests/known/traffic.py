"""Simulated days of traffic whose truth is known, and a plain replay to compare with."""

from datetime import datetime, timedelta

import numpy as np

from pierra_dist import Ellipsoid, Problem, Routes
from pierra_dist.model.background import Observations

FIRST_DAY, STEP = datetime(2025, 1, 6), 15
TAILS, HEADS = "sabsscdad", "abtcedtdb"
"""Nine arcs, with several routes from s to t that take about 35 minutes outside the peak. Node e is a dead end."""
FREE_FLOW = np.array([11.0, 12, 11, 13, 5, 12, 13, 12, 3])
PEAK_DELAY = np.array([0.5, 1.1, 1.3, 0.4, 0, 0.6, 0.5, 0.8, 0.3])
MINUTES = np.arange(6 * 60, 11 * 60, STEP)


def simulated_days(count, random):
    """Minutes by day, quarter of an hour from 06:00, and arc. A peak of varying size and time builds towards 08:00."""
    size, top = random.lognormal(0, 0.3, (count, 1, 1)), random.normal(480, 8, (count, 1, 1))
    peak = size * np.exp(-(((MINUTES[:, None] - top) / 35) ** 2)) * random.lognormal(0, 0.2, (count, 1, len(TAILS)))
    accidents = (random.random((count, 1, len(TAILS))) < 0.015) * random.exponential(0.6, (count, 1, len(TAILS)))
    return FREE_FLOW * (1 + PEAK_DELAY * peak + accidents) * random.lognormal(0, 0.08, peak.shape)


def observations_of(days, minutes=MINUTES, first_day=FIRST_DAY):
    stamps = [first_day + timedelta(day, minutes=int(minute)) for day in range(len(days)) for minute in minutes]
    return Observations(days.reshape(len(stamps), -1), np.array(stamps, dtype="datetime64[s]"), unit="min")


def problem_of(days, routes=None, minutes=MINUTES, **level):
    observed = observations_of(days, minutes)
    costs = Ellipsoid(np.nanmean(observed.values, axis=0), np.nanvar(observed.values, axis=0), **level)
    costs.observations = observed
    return Problem(routes or Routes(TAILS, HEADS, "s", "t"), costs)


def plain_replay(days, arcs, minute):
    """The minutes that a route takes on each day, from a departure so many minutes after midnight."""
    times = []
    for day in days:
        now = minute
        for arc in arcs:
            now += day[min(int(now - MINUTES[0]) // STEP, len(MINUTES) - 1), arc]
        times.append(now - minute)
    return np.array(times)
