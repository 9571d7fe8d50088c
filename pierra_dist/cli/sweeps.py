"""A sweep: options of `submit` that take a list of values, and make a job for each combination."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import click

from pierra_dist.cli.options import Options, flag
from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import under_omega
from pierra_dist.questions.inquiry import Inquiry

_SWEPT = ("seed", "deadline", "on_time", "confidence", "omega")
"""The options that may take lists. In a sweep, the last one changes fastest."""


class _Values(click.ParamType):  # type: ignore[type-arg]  # only the latest click takes an argument
    """Values between commas, each of which is kept both as it was typed and as a number."""

    name = "list"

    def __init__(self, kind: Any) -> None:
        self._kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> list[tuple[str, Any]]:
        return [(text.strip(), self._kind.convert(text, param, ctx)) for text in value.split(",")]


def sweep_options(command: click.Command) -> click.Command:
    """Let the command's own copies of these options take lists. This goes above the decorators that add them."""
    for place, parameter in enumerate(command.params):
        if isinstance(parameter, click.Option) and parameter.name in _SWEPT:
            command.params[place] = listed = copy.copy(parameter)
            listed.type, listed.metavar = _Values(parameter.type), f"{parameter.metavar}[,...]"
    return command


def sweep(
    options: Options, tags: dict[str, str], read: Callable[[Options], Inquiry]
) -> Iterator[tuple[Inquiry, dict[str, str]]]:
    """Yield each combination's inquiry and tags. The files are read again only if more than Ω has changed."""
    lists = {name: options[name] for name in _SWEPT if options.get(name) is not None}
    for name, values in lists.items():
        if len(values) > 1 and name in tags:
            raise InputError(f"the sweep over {flag(name)} gives each job the tag {name!r}; give --tag another key")
        for _, value in values if name in ("omega", "on_time", "confidence") else ():
            Ellipsoid([0.0], [0.0], **{name: value})  # A bad value shows before any job is submitted.
    inquiry, last = None, None
    for combination in product(*lists.values()):
        chosen = {name: value for name, (_, value) in zip(lists, combination, strict=True)}
        if inquiry is not None and "omega" in chosen and last == chosen | {"omega": None}:
            inquiry = replace(inquiry, problem=under_omega(inquiry.problem, chosen["omega"]), network=None)
        else:
            inquiry, last = read(options | chosen), chosen | {"omega": None}
        yield (
            inquiry,
            tags | {name: text for name, (text, _) in zip(lists, combination, strict=True) if lists[name][1:]},
        )
