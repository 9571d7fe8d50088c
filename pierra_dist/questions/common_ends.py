"""Notice when one query after another has the same source or target, and keep the work that they share."""

import threading

from pierra_dist.kernels.depth_first.branching import search
from pierra_dist.kernels.depth_first.guides import add_guide
from pierra_dist.kernels.depth_first.searcher import Searcher
from pierra_dist.kernels.depth_first.shared_end import SharedEnd
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.compiled import is_ready


class CommonEnds(threading.local):
    """Remembers the ends of the last query, separately for each thread."""

    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher
        self._last: tuple[object, int, int] = None, -1, -1
        self._shared: SharedEnd | None = None

    def shared_with_last(self, routes: Routes, omega: float, in_list: bool, seconds: float) -> SharedEnd | None:
        """The work to use for this query, or None if it has nothing in common with the last one.

        `in_list` says that the query is one of a list of trips. A single query shares only the shortest paths to the
        target, so that its answer does not depend on earlier queries.
        """
        (terms, source, target), shared = self._last, self._shared
        self._last = now = (omega, in_list, routes.restrictions), *routes.ends
        has_target = (terms, target) == (now[0], now[2])
        has_source = (terms, source) == now[:2] and in_list and not routes.has_turn_rules
        if shared is not None and (has_source if shared.guides.from_source else has_target):
            return shared
        self._shared = None
        # While the search itself runs interpreted, the network is small, and sharing is not worth compiling for.
        if (has_target or has_source) and (search.versions or add_guide.is_saved()) and is_ready(add_guide, seconds):
            node, usable = (target, routes.usable_from_anywhere) if has_target else (source, routes.usable)
            self._shared = self._searcher.shared_end(node, omega, usable, from_source=not has_target, learns=in_list)
        return self._shared
