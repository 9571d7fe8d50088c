"""Run a scheduler here, and keep a number of SLURM jobs working for it, over TLS, until Ctrl-C.

Run `python -m deploy.slurm` in the project's root. The nodes must see that folder, this Python and the key at the
same paths. Dask-jobqueue's own configuration (jobqueue.slurm in ~/.config/dask) supplies whatever has no option here.
"""

import argparse
import math
import os
import shlex
import signal
import time
from contextlib import suppress

from dask.utils import parse_timedelta

from pierra_dist.errors import install_command
from workers.start import HERE, LOOPBACK, compile_kernels, configure, key_file

try:
    from dask_jobqueue import SLURMCluster
except ImportError:
    raise SystemExit(f"This needs dask-jobqueue: {install_command('slurm')}") from None

_REFILL_SECONDS = 5
_START_SECONDS = 60
_LEAST_WALLTIME = 90


def lifetime_options(walltime: float) -> list[str]:
    """Workers retire in good order, and not all at once. A lifetime counts only from when the worker has started."""
    margin, stagger = max(0.1 * walltime, _START_SECONDS), 0.05 * walltime
    return ["--lifetime", f"{walltime - margin - stagger:.0f}s", "--lifetime-stagger", f"{stagger:.0f}s"]


def slurm_cluster(options: argparse.Namespace) -> SLURMCluster:
    configure(options.tls)
    # One process a job: Dask replaces a job only if it bears the name of the worker that left.
    start = ["--tls", shlex.quote(str(options.tls)), "--nworkers", "1", *lifetime_options(options.walltime)]
    return SLURMCluster(
        job_name="pierra",
        queue=options.queue,
        account=options.account,
        cores=options.cores,
        processes=1,
        memory=options.memory,
        walltime=str(math.ceil(options.walltime / 60)),
        interface=options.interface,
        protocol="tls",
        worker_command="workers.start worker",
        worker_extra_args=start,
        job_extra_directives=[f"--chdir={shlex.quote(str(HERE.parent))}"],
        log_directory=options.logs,
        scheduler_options={"port": options.port, "dashboard_address": f"{LOOPBACK}:8787"},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--tls", type=key_file, required=True, metavar="KEY", help="from workers/make-key.sh")
    parser.add_argument("--interface", required=True, help="the network between this host and the nodes: ib0, say")
    parser.add_argument("--jobs", type=int, default=2, help="SLURM jobs at a time, each one worker")
    parser.add_argument("--cores", type=int, default=4, help="of each job")
    parser.add_argument("--memory", default="16GiB", help="of each job")
    parser.add_argument("--walltime", type=parse_timedelta, default="1h", help="of each job, such as 30m")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account", help="to be charged")
    parser.add_argument("--logs", type=os.path.abspath, default="slurm-logs", help="a folder for the workers' logs")
    parser.add_argument("--port", type=int, default=8786, help="the scheduler's")
    options = parser.parse_args()
    if options.walltime < _LEAST_WALLTIME:
        parser.error(f"a walltime of {options.walltime:g} s leaves no time to work; give it with a unit, such as 30m")

    compile_kernels()  # Nodes with this host's kind of processor then need none of their walltime for it.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # either way, the SLURM jobs are cancelled
    with suppress(KeyboardInterrupt), slurm_cluster(options) as cluster:
        print(f"The scheduler is at {cluster.scheduler_address}", flush=True)
        while True:
            cluster.scale(jobs=options.jobs)
            time.sleep(_REFILL_SECONDS)


if __name__ == "__main__":
    main()
