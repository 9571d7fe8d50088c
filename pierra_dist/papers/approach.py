"""Put the papers' methods in the place of Pierra's own, where the settings ask for them."""

from dataclasses import dataclass, replace

from pierra_dist.bounds.method import Context
from pierra_dist.model.problem import Problem
from pierra_dist.model.region import Region
from pierra_dist.model.result import Record
from pierra_dist.papers.frank_wolfe import printed_frank_wolfe, printed_mean_frank_wolfe
from pierra_dist.papers.published.alone import PublishedSearch
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.search.approach import Approach, Search
from pierra_dist.support.arrays import Document, Indices


@dataclass(frozen=True)
class PaperApproach(Approach):
    settings: PaperSettings

    def guess(self, region: Region, context: Context, extras: Record) -> Indices | None:
        if self.settings.frank_wolfe != "printed":
            return super().guess(region, context, extras)
        arguments = context.best.objective_on(region), region, self.settings, context.stopped
        if (rounded := printed_mean_frank_wolfe(*arguments)) is None:
            descent = printed_frank_wolfe(*arguments)
            context.best.offer(region, descent.solution)
            extras["frank_wolfe_trace"] = descent.trace
        return rounded

    def begin(self, problem: Problem, region: Region, context: Context, extras: Record) -> Search:
        if self.settings.relaxation != "published":
            return super().begin(problem, region, context, extras)
        # The published relaxation is compared with Frank-Wolfe's bound, so nothing may branch before it.
        unbranched = replace(context, settings=replace(context.settings, branching=False))
        extras["frank_wolfe_bound"] = super().begin(problem, region, unbranched, extras).bounds["frank_wolfe"]
        return PublishedSearch(problem, context, None)

    def resume(self, problem: Problem, context: Context, document: Document) -> Search:
        if self.settings.relaxation != "published":
            return super().resume(problem, context, document)
        return PublishedSearch(problem, context, document)
