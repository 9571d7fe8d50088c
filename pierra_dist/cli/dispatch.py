"""The table of commands, and the one place where a failure becomes a message and an exit status."""

import difflib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

import click

from pierra_dist.cli.output import logging_to_stderr, say
from pierra_dist.errors import InputError, PierraError
from pierra_dist.support.interrupts import stopping_on
from pierra_dist.version import __version__

COMMANDS = {
    "solve": ("solve:solve", "Find a robust route, and bound how much better any other can be."),
    "prepare": ("prepare:prepare", "Read and check a network once, and save it for many queries."),
    "kmedian": ("kmedian:kmedian", "Cluster points around k centres, when their distances are uncertain."),
    "binary": ("binary:binary", "Solve any 0/1 program, from an MPS or LP file, whose objective is uncertain."),
    "submit": ("solve:submit", "Leave a job or a sweep of jobs with a cluster, and print the ids."),
    "jobs": ("jobs:jobs", "List the jobs in a store, or write a table of their results."),
    "status": ("jobs:status", "Show a job's state and its bounds."),
    "result": ("results:result", "Print a job's result, or wait for it."),
    "cancel": ("jobs:cancel", "Stop jobs, and keep their best so far."),
    "resume": ("results:resume", "Go on with a job from its last checkpoint, or to a smaller gap."),
    "delete": ("jobs:delete", "Remove jobs from their store."),
    "verify": ("verify:verify", "Check the proof of a finished job, or in a file, with none of the solver's code."),
    "compile": ("compile:compile_kernels", "Compile the solver for this machine, so that no later run waits for that."),
}
"""Each command's module and function, and its line in the help. Only the command that runs is imported."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            near = "".join(f" Did you mean {name!r}?" for name in difflib.get_close_matches(cmd_name, COMMANDS, 1))
            ctx.fail(f"there is no command {cmd_name!r}.{near}")
        module, function = COMMANDS[cmd_name][0].split(":")
        # A library that is interrupted as it loads may swallow the interrupt, or turn it into another error.
        with stopping_on(signal.SIGINT) as interrupted:
            command: click.Command = getattr(_load(f"pierra_dist.cli.commands.{module}"), function)
        if interrupted():
            raise KeyboardInterrupt
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


def _load(name: str) -> ModuleType:
    """Import a module with the garbage collector paused, which is faster. What an import creates is never freed."""
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, message="pierra %(version)s")
def pierra() -> None:
    """Robust routes under correlated travel times, with a certified lower bound."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. With PIERRA_DEBUG set, a failure keeps its traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with logging_to_stderr():
            return _run(arguments or ["--help"])
    except KeyboardInterrupt:
        say("Interrupted.")
        return 128 + signal.SIGINT
    except Exception as error:
        if os.environ.get("PIERRA_DEBUG"):
            raise
        say(f"pierra: {_message(error)}")
        return 2 if isinstance(error, InputError | click.UsageError) else 1


def _run(arguments: Sequence[str]) -> int:
    try:
        return int(pierra.main(arguments, "pierra", standalone_mode=False) or 0)
    except click.Abort as abort:  # Click raises this for Ctrl-C, but also for the EOFError of a file that is cut short.
        raise abort.__context__ or KeyboardInterrupt from None


def _message(error: Exception) -> str:
    if isinstance(error, click.UsageError) and error.ctx is not None:
        return f"{error.format_message()} See '{error.ctx.command_path} --help'."
    if isinstance(error, PierraError | OSError | click.ClickException):
        return str(error)
    if isinstance(error, MemoryError):
        return "this machine ran out of memory"
    return f"unexpected {type(error).__name__}: {error} (set PIERRA_DEBUG=1 for the traceback)"
