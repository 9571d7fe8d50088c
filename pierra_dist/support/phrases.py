"""Numbers, counts and labels, as messages and reports show them."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal
from typing import SupportsInt

_DIGITS = 7
_WIDTH = 100
_TRUSTED = {"highs": "the tolerances of the solver HiGHS", "oracle": "the answers of your oracle"}
_ASCII = {"→": "->", "Ω": "omega", "Σ": "Sigma", "×": "x", "·": "*", "…": "...", "≥": ">=", "≤": "<=", "±": "+-"}


def number(value: float, rounding: str = ROUND_HALF_EVEN, scale: float | None = None) -> str:
    """Show seven significant digits, or as many decimals as that gives for a larger `scale`.

    For a bound, pass the `rounding` that keeps it true.
    """
    size = max(abs(value), abs(scale or 0))
    if not 0 < size < math.inf:
        return f"{value:g}"
    rounded = Decimal(value).quantize(Decimal(1).scaleb(Decimal(size).adjusted() + 1 - _DIGITS), rounding)
    return f"{rounded:f}" if 1e-4 <= size < 1e12 else f"{rounded:e}"


def column(values: Sequence[float], scale: float, rounding: str = ROUND_HALF_EVEN) -> list[str]:
    """Show numbers with the decimals that suit `scale`, but with at least five digits of the largest of them."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return [number(value + 0, rounding, min(abs(scale), 100 * largest) or 1) for value in values]


def distance(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 999.5 else f"{metres / 1000:,.{1 if metres >= 9995 else 2}f} km"


def percent(probability: float, upward: bool = False) -> str:
    """Format a probability. Only exactly 1 is shown as 100 %, unless it is a bound and so is rounded `upward`."""
    shown = (Decimal(probability) * 100).quantize(Decimal("0.01"), ROUND_CEILING if upward else ROUND_HALF_EVEN)
    return "> 99.99 %" if shown == 100 and probability < 1 and not upward else f"{shown} %"


def gap_text(gap: float | None) -> str:
    if gap is None or not math.isfinite(gap):
        return "undefined"
    return "< 0.0001 %" if gap < 1e-6 else f"{100 * gap:,.0f} %" if gap >= 0.995 else f"{100 * gap:.2g} %"


def printable(text: str, encoding: str) -> str:
    """Escape control characters, with which a label could command the terminal, and any that the encoding lacks."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)
    lacking = {ord(sign): plain for sign, plain in _ASCII.items() if not sign.encode(encoding, "ignore")}
    return text.translate(lacking).encode(encoding, "backslashreplace").decode(encoding)


def age_text(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")


def shortened(label: str) -> str:
    """A label that is fit for a map."""
    label = printable(label, "utf-8")
    return label if len(label) <= 28 else label[:27] + "…"


def listed(labels: Sequence[str], most: int = 4) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(quoted, labels[:most])) + more


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def noun_of(solution: Mapping[str, object]) -> str:
    """What messages call a solution that its feasible set has described with these keys."""
    return "route" if "route" in solution else "solution"


def unchecked(proof: str) -> str:
    """Say what a bound rests on that has no certificate. `proof` is the result's key of that name."""
    return f"it rests on {_TRUSTED.get(proof, f'the word of {proof!r}')}, and has no certificate"


def listing(title: str, items: Sequence[object], joiner: str) -> str:
    start = f"{title}: ".ljust(15)
    text = joiner.join(map(str, items))
    return textwrap.fill(
        text, _WIDTH, initial_indent=start, subsequent_indent=" " * 15, break_long_words=False, break_on_hyphens=False
    )


def aligned(table: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *cells in table:
        yield name.ljust(12) + "".join(cell.rjust(width + 3) for cell, width in zip(cells, widths[1:], strict=True))
