#!/usr/bin/env python3
"""Start a Dask scheduler, or this host's workers, set up for Pierra. Further options go to Dask as they are.

Whoever reaches a scheduler or a worker can run code on it. So both stay on loopback unless they have --tls, or
you vouch for the network with --private-network.
"""

import argparse
import ipaddress
import socket
import ssl
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import dask
import yaml
from dask.system import CPU_COUNT
from distributed.cli import dask_scheduler, dask_worker
from distributed.utils import get_ip, get_ip_interface

from pierra_dist.cluster.local import SETTINGS

HERE = Path(__file__).resolve().parent
LOOPBACK = "127.0.0.1"


def configure(key: Path | None) -> None:
    """Lay Pierra's settings over Dask's defaults, and under the user's own. Worker processes inherit them."""
    ours = yaml.safe_load((HERE / "dask.yaml").read_text())
    preloads = {f"distributed.{role}.preload": [str(HERE / "preload.py")] for role in ("scheduler", "worker")}
    dask.config.set(SETTINGS | preloads, config=ours)
    dask.config.update_defaults(ours)
    if key is not None:
        # A worker needs the client's part too: a job's driver is a client.
        parts = ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
        dask.config.set({f"distributed.comm.tls.{part}": str(key) for part in parts})
        dask.config.set({"distributed.comm.require-encryption": True})


def compile_kernels() -> None:
    """Run `pierra compile`, so that no job waits for that. If it fails, it says why, and the workers can do without."""
    subprocess.run([sys.executable, "-m", "pierra_dist", "compile"], stdout=sys.stderr, check=False)


def key_file(text: str) -> Path:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(text)
    except OSError as error:
        cause = "it lacks a certificate or its key" if isinstance(error, ssl.SSLError) else error.strerror
        raise argparse.ArgumentTypeError(f"cannot use {text} ({cause}); make-key.sh makes such a file") from None
    return Path(text).resolve()


def _parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    place = common.add_mutually_exclusive_group()
    place.add_argument("--host", help="this host's name or address, to listen on")
    place.add_argument("--interface", help="the same by its network interface, such as ib0")
    common.add_argument("--tls", type=key_file, metavar="KEY", help="the cluster's key, from make-key.sh")
    common.add_argument("--private-network", action="store_true", help="no TLS: only trusted hosts can reach this one")

    parser = argparse.ArgumentParser(description=__doc__)
    roles = parser.add_subparsers(dest="role", required=True)
    roles.add_parser("scheduler", parents=[common], allow_abbrev=False, help=f"by default on {LOOPBACK}:8786")
    worker = roles.add_parser("worker", parents=[common], allow_abbrev=False, help="by default a process a core")
    worker.add_argument("address", help="the scheduler's, such as tls://head:8786; it comes before Dask's options")
    worker.add_argument("--nthreads", type=int, default=1, help="threads in each process (1)")
    return parser


def _resolve(place: str) -> str:
    """The IP address of a host, which may come with a scheme and a port."""
    name = urlsplit(place if "://" in place else f"//{place}").hostname
    try:
        return socket.gethostbyname(name or "")
    except OSError as error:
        raise ValueError(f"cannot find the host {name}: {error.strerror}") from None


def _dask_arguments(options: argparse.Namespace, further: list[str]) -> list[str]:
    encrypted = dask.config.get("distributed.comm.require-encryption")
    protocol = "tls" if encrypted else "tcp"
    host = get_ip_interface(options.interface) if options.interface else options.host
    if options.role == "scheduler":
        host = host or LOOPBACK
        arguments = ["--dashboard-address", f"{LOOPBACK}:8787"]
    else:
        if options.nthreads < 1:
            raise ValueError(f"--nthreads must be at least 1, not {options.nthreads}")
        address = options.address if "://" in options.address else f"{protocol}://{options.address}"
        if not address.startswith(f"{protocol}://"):
            raise ValueError(f"{address}: the address is tls://HOST:PORT with --tls, and tcp://HOST:PORT without")
        # Given no host, Dask's worker would listen on every interface, even with a scheduler on loopback.
        host = host or get_ip(_resolve(address))
        arguments = [address, "--dashboard-address", f"{LOOPBACK}:0", "--nthreads", str(options.nthreads)]
        arguments += ["--nworkers", str(max(CPU_COUNT // options.nthreads, 1))]
    if not (encrypted or options.private_network or ipaddress.ip_address(_resolve(host)).is_loopback):
        raise ValueError(
            f"other hosts could run code here through {host}: give --tls KEY, or --private-network if you trust them"
        )
    return [*arguments, "--host", host, "--protocol", protocol, *further]


def main() -> None:
    parser = _parser()
    options, further = parser.parse_known_args()
    configure(options.tls)
    try:
        arguments = _dask_arguments(options, further)
    except ValueError as error:
        parser.error(str(error))
    if options.role == "worker":
        compile_kernels()
    command = dask_scheduler if options.role == "scheduler" else dask_worker
    command.main(arguments, prog_name=f"dask {options.role}")


if __name__ == "__main__":
    main()
