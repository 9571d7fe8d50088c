"""The settings that choose and tune the papers' own methods."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from pierra_dist.errors import InputError
from pierra_dist.model.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PaperSettings(Settings):
    """The ordinary settings together with those of the papers' methods."""

    relaxation: str = "tight"
    """With "published", the only bound is the paper's own relaxation, with no screening and no branching."""
    method: str = "splitting"
    """With "extrapolated", the published relaxation is solved by the paper's Algorithm 3."""
    objective_weight: float = 1e-4
    """Algorithm 3's ε, which says how hard the objective pulls in each projection."""
    centering_step: float = 0.5
    """Algorithm 3's λ, the share of the extrapolation that a centering step takes."""
    centering_every: int = 3
    """Algorithm 3's k, the number of steps from one centering to the next."""
    least_move: float = 1e-8
    """Algorithm 3's α. It stops once the squared distance from the iterate to the projections' mean is below this."""
    frank_wolfe: str = "corrective"
    """With "printed", the first solution comes from the papers' Frank-Wolfe heuristics as they are printed."""
    frank_wolfe_tolerance: float = 1e-6
    """The printed heuristics' ε. They stop after a step that gains less than this."""
    frank_wolfe_iterations: int = 1000
    """The printed heuristics' K, the most steps that they take."""
    start_seed: int = 0
    """The seed for the random starts of the printed heuristics and of Algorithm 3."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("objective_weight", "centering_step", "least_move", "frank_wolfe_tolerance"):
            self._require_number(name, float, least=0)
        for name, least in (("centering_every", 1), ("frank_wolfe_iterations", 1), ("start_seed", 0)):
            self._require_number(name, int, least)
        for name, most in (("objective_weight", 1e6), ("centering_step", 1)):
            if not 0 < getattr(self, name) <= most:
                raise InputError(f"{name} must be above 0 and at most {most:g}, not {getattr(self, name)!r}")
        self._require_choice("frank_wolfe", "corrective", "printed")
        self._require_choice("relaxation", "tight", "published")
        self._require_choice("method", "splitting", "extrapolated")
        if self.bound_only and self.relaxation != "tight":
            raise InputError("bound_only is for the tight relaxation; the published one is always solved alone")
        if (self.relaxation, self.method) == ("tight", "extrapolated"):
            raise InputError(
                "the extrapolated method solves only the published relaxation: "
                "choose the relaxation 'published', or the method 'splitting'"
            )

    @property
    def uses_papers(self) -> bool:
        """Whether any of the papers' own methods is asked for."""
        return self.relaxation == "published" or self.frank_wolfe == "printed"

    def warn_of_unused(self) -> None:
        """Warn of a setting that tunes a method which was not chosen."""
        extrapolated, printed = self.method == "extrapolated", self.frank_wolfe == "printed"
        if self.bound_only and (self.gap, self.absolute_gap) != (Settings.gap, Settings.absolute_gap):
            log.warning("With bound_only the gap does not stop the run; the tolerance does.")
        for names, used, needs in (
            ("objective_weight centering_step centering_every least_move", extrapolated, "method='extrapolated'"),
            ("frank_wolfe_tolerance frank_wolfe_iterations", printed, "frank_wolfe='printed'"),
            ("start_seed", extrapolated or printed, "method='extrapolated' or frank_wolfe='printed'"),
        ):
            for name in () if used else names.split():
                if getattr(self, name) != getattr(PaperSettings, name):
                    log.warning("The setting %s has no effect without %s.", name, needs)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """The same settings, with the defaults for the papers' methods if they have none."""
        return settings if isinstance(settings, cls) else cls(**asdict(settings))


SETTING_NAMES = tuple(setting.name for setting in fields(PaperSettings))


def read_settings(options: Mapping[str, Any]) -> Settings:
    """The settings that a user's keywords, or a stored job, ask for. They may include those of the papers' methods."""
    for name in options.keys() - SETTING_NAMES:
        raise InputError(f"there is no setting {name!r}; the settings are {', '.join(SETTING_NAMES)}")
    return PaperSettings(**options)
