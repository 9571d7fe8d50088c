"""`pierra compile`."""

import time

import click

from pierra_dist.cli.options import Command
from pierra_dist.cli.output import print_text
from pierra_dist.errors import PierraError
from pierra_dist.support.compiled import compile_all
from pierra_dist.support.phrases import counted


@click.command("compile", cls=Command)
def compile_kernels() -> None:
    """Compile Pierra's numerical kernels for this machine, so that no later run has to wait for that.

    Run it after installing or upgrading. It keeps what is already compiled, and replaces what is damaged. The code is
    saved in NUMBA_CACHE_DIR if that is set, or else beside the package, or in your own cache folder.
    """
    started, kernels = time.monotonic(), compile_all("pierra_dist.kernels")
    if missing := [kernel.name for kernel in kernels if not kernel.is_saved()]:
        raise PierraError(f"no compiled code was saved for {', '.join(missing)}. Check NUMBA_CACHE_DIR, or set it")
    print_text(f"{counted(len(kernels), 'kernel')} ready after {time.monotonic() - started:.1f} s.")
