"""The options by which a command is given several jobs: their ids, or their tags and their state."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from pierra_dist.cli.options import Command, Options, group, json_option, option, store_option
from pierra_dist.cli.output import say
from pierra_dist.errors import InputError, PierraError
from pierra_dist.store.jobs import StoredJob, job_store, select_jobs
from pierra_dist.store.status import STATES

filter_options = group(
    "Which jobs",
    option("--tag tags", "KEY=VALUE", "Those with this tag. Repeat it to ask for several.", multiple=True),
    option("--state", "STATE", f"Those in this state: {', '.join(STATES)}.", click.Choice(STATES)),
)


def jobs_command(function: Callable[..., Any]) -> click.Command:
    """A command whose arguments are jobs in a store."""
    command = click.command(cls=Command)(click.argument("ids", metavar="[JOB]...", nargs=-1)(function))
    whole: click.Command = filter_options(store_option(json_option(command)))
    return whole


def tags_from(options: Options) -> dict[str, str]:
    tags: dict[str, str] = {}
    for text in options["tags"]:
        key, has_value, value = text.partition("=")
        if not (key and has_value):
            raise InputError(f"--tag takes KEY=VALUE, as in study=winter, not {text!r}")
        if tags.setdefault(key, value) != value:
            raise InputError(f"--tag gives {key!r} two values, but a job has one for each key")
    return tags


def chosen_jobs(options: Options) -> list[StoredJob]:
    """The jobs that are named, or else those that the filter finds."""
    is_filtered = bool(options["tags"] or options["state"])
    if bool(options["ids"]) == is_filtered:
        raise InputError("name the jobs by their ids, or else choose them with --tag or --state")
    if not is_filtered:
        return [StoredJob.open(name, options["store"]) for name in dict.fromkeys(options["ids"])]
    found = select_jobs(options["store"], tags_from(options), options["state"], lambda error: say(f"Warning: {error}"))
    if not found and options["tags"] and not options["state"]:
        raise InputError(f"no job in {job_store(options['store'])} has the tags {' '.join(options['tags'])}")
    if not found:
        say(f"No job in {job_store(options['store'])} matches.")
    return [job for job, _ in found]


def for_each(jobs: Iterable[StoredJob], act: Callable[[StoredJob], object]) -> int:
    """Call `act` on each job, and return the exit status. An error is printed, and does not stop the other jobs."""
    statuses = set()
    for job in jobs:
        try:
            act(job)
        except PierraError as error:
            say(f"pierra: {error}")
            statuses.add(2 if isinstance(error, InputError) else 1)
    return min(statuses, default=0)
