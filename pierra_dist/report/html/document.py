"""The parts of a report, and the file that they make. Every text is escaped, and the file fetches nothing."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple, Self

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.support.notes import WARNING
from pierra_dist.support.phrases import printable
from pierra_dist.support.whole_files import whole_file
from pierra_dist.version import __version__


class Cell(NamedTuple):
    """A text with a swatch of `colour` before it, or with a bar that fills this `share` of its cell."""

    text: str
    colour: str | None = None
    share: float | None = None


class Figure(NamedTuple):
    """One of the large numbers at the top."""

    value: str
    label: str


@dataclass(frozen=True)
class Section:
    """A section of a page. Its parts appear in the order of these fields."""

    title: str
    sentences: Sequence[str] = ()
    chart: Any = None
    legend: Sequence[Cell] = ()
    table: Sequence[Sequence[str | Cell]] = ()
    """The first row is the header."""
    notes: Sequence[str] = ()
    folded: Sequence[tuple[str, str]] = ()
    """Titles, each with a text that opens on a click."""


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    explanation: str = ""
    figures: Sequence[Figure] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = field(default_factory=list)


@dataclass(frozen=True)
class Amounts:
    """Formats a report's costs, all with the same unit and decimals. Long times in seconds are shown in minutes."""

    unit: str
    """Empty if the files do not tell it."""
    factor: float
    decimals: int

    @classmethod
    def of(cls, problem: Problem, typical: float) -> Self:
        observed = getattr(problem.uncertainty, "observations", None)
        unit = (observed and observed.unit) or (problem.layout and problem.layout.unit) or ""
        unit, factor = ("min", 1 / 60) if unit == "s" and typical >= 180 else (unit, 1)
        size = abs(typical * factor)
        return cls(unit, factor, max(2 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 1)

    def __call__(self, value: float, upward: bool = False) -> str:
        return f"{self.bare(value, upward)}\u00a0{self.unit}".strip()

    def bare(self, value: float, upward: bool = False) -> str:
        """The number without its unit. A budget is rounded `upward`, so that it still holds."""
        if not abs(value := value * self.factor) < 1e15:
            return f"{value:.4g}"
        step = Decimal(1).scaleb(-self.decimals)
        return f"{Decimal(f'{value:.12g}').quantize(step, ROUND_CEILING if upward else ROUND_HALF_EVEN):,f}"

    def rounded_down(self, value: float) -> float:
        """The largest value up to this one that is shown exactly. A lower limit must not be shown as higher."""
        steps = self.factor * 10.0 ** min(self.decimals, 300)
        return math.floor(value * steps * (1 + 1e-12)) / steps

    def in_words(self, value: float, upward: bool = False) -> str:
        """The amount for use in a sentence. If the unit is unknown, the number is followed by "time units"."""
        return self(value, upward) + ("" if self.unit else "\u00a0time units")

    @property
    def caveat(self) -> str:
        return "" if self.unit else " The input files do not name their unit of time."

    def titled(self, title: str) -> str:
        return f"{title} ({self.unit})" if self.unit else title


def share_text(share: float) -> str:
    """Format a share as a percentage, which is rounded to 0 % or 100 % only if it is exactly that."""
    if 0.999 < share < 1:
        return "over 99.9\u00a0%"
    return f"{100 * share:.{1 if 0 < abs(share) < 0.01 or 0.985 < share < 1 else 0}f}\u00a0%"


def chance_text(probability: float) -> str:
    """Format a probability of the normal distribution. It is never shown as 100 %, even if it has rounded to 1."""
    return share_text(min(probability, 0.9999))


def require_report_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: the name of a report must end in .html")


def write_page(page: Page, problem: Problem, command: str | None, path: str | os.PathLike[str]) -> None:
    from bokeh.core.types import ID
    from bokeh.embed import json_item
    from bokeh.resources import Resources
    from jinja2 import Environment, StrictUndefined

    notes = list(dict.fromkeys(problem.layout.notes if problem.layout else ()))
    charts = [
        json_item(part.chart, ID(f"chart-{at}")) for at, part in enumerate(page.sections) if part.chart is not None
    ]
    engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, finalize=_readable)
    text = engine.from_string(files(__package__).joinpath("report.html").read_text("utf-8")).render(
        page=page,
        notes=[note for note in notes if not note.startswith(WARNING)],
        doubts=[note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)],
        command=command,
        version=__version__,
        charts=json.dumps(charts).replace("<", "\\u003c"),  # so that no label can end the script
        library=Resources("inline", components=["bokeh"], log_level="warn").js_raw if charts else [],
    )
    try:
        with whole_file(path) as file:
            file.write(text.encode("utf-8", "backslashreplace"))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _readable(value: object) -> object:
    return printable(value, "utf-8").replace(" %", "\u00a0%") if type(value) is str else value
