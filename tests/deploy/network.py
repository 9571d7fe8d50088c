"""Several hosts on one machine: each has its own network stack, host name and disk, and all hang on one bridge.

The namespaces have no names and no link to the machine's own network. They vanish with the processes in them.
"""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.waiting import until

ROOT = Path(__file__).resolve().parents[2]
START = ROOT / "workers" / "start.py"

_PASSED_ON = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "NUMBA_CACHE_DIR")


@contextmanager
def background(command, **options):
    """A process that ends with the block, and so do its children."""
    with subprocess.Popen([*map(str, command)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


class Host:
    def __init__(self, network, name, address):
        self.name, self.address, self._network = name, address, network
        self._started = []
        # `cat` holds the namespaces open, and ends by itself if the tests are killed.
        holding = ["unshare", "--net", "--mount", "--uts", "sh", "-c", "echo && exec cat"]
        holder = network.processes.enter_context(background(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert holder.stdout.readline(), "unshare failed"
        self.pid = holder.pid
        self.disk = Path(f"/proc/{self.pid}/root{network.disk}")
        """The host's own folder, as the tests see it."""

    def run(self, *command, check=True, **environment):
        done = subprocess.run(self._inside(command, environment), capture_output=True, text=True, timeout=240)
        assert not (check and done.returncode), f"{command} on {self.name}: {done.stderr}"
        return done

    def start(self, *command, **environment):
        with self.log.open("a") as log:
            running = background(self._inside(command, environment), stdout=log, stderr=log)
            self._started.append(self._network.processes.enter_context(running))
        return self._started[-1]

    @property
    def log(self):
        return self._network.folder / f"{self.name}.log"

    def wait_for_log(self, text, times=1):
        def logged():
            assert all(process.poll() is None for process in self._started), f"a process on {self.name} has ended"
            return self.log.read_text().count(text) >= times

        until(logged, f"{self.name} logs {text!r}")

    def listening(self):
        """Each `address:port` on which this host accepts connections."""
        return {line.split()[3] for line in self.run("ss", "-Hltn").stdout.splitlines()}

    def _inside(self, command, environment):
        variables = self._network.environment | environment
        entering = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts"]
        # Nothing of the tests' own environment gets in: no proxy, no credentials, no Dask settings.
        clean = ["env", "-i", f"--chdir={self._network.disk}", *(f"{name}={text}" for name, text in variables.items())]
        return [*entering, *clean, *map(str, command)]


class Network:
    """The hosts are `network[name]`. Each finds the others by name, and has a different folder at the path `disk`."""

    def __init__(self, names, folder, processes):
        self.folder, self.disk, self.processes = folder, folder / "disk", processes
        self.disk.mkdir()
        self.environment = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": self.disk,
            "TMPDIR": self.disk,
            "OPENBLAS_NUM_THREADS": 1,
            "AWS_EC2_METADATA_DISABLED": "true",
        } | {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        self._switch = Host(self, "switch", None)
        self._switch.run("sh", "-ec", "ip link add bridge0 type bridge; ip link set bridge0 up")
        self.hosts = {name: Host(self, name, f"10.77.0.{number}") for number, name in enumerate(names, 1)}
        self._table = table = folder / "hosts"
        table.write_text("127.0.0.1 localhost\n" + "".join(f"{h.address} {h.name}\n" for h in self.hosts.values()))
        for host in self.hosts.values():
            cable = f"ip link add name {host.name} master bridge0 up type veth peer name eth0 netns {host.pid}"
            self._switch.run(*cable.split())
            setup = [
                f"hostname {host.name}",
                f"ip link set lo up; ip address add {host.address}/24 dev eth0; ip link set eth0 up",
                f"mount --bind {shlex.quote(str(table))} /etc/hosts",
                f"mount -t tmpfs disk {shlex.quote(str(self.disk))}",
            ]
            host.run("sh", "-ec", "; ".join(setup))

    def __getitem__(self, name):
        return self.hosts[name]

    def alias(self, host, name):
        with self._table.open("a") as table:
            table.write(f"{host.address} {name}\n")

    def plug(self, host, connected):
        """Unplugged, a host keeps its link and its address, and its packets vanish."""
        self._switch.run("ip", "link", "set", "dev", host.name, *(["master", "bridge0"] if connected else ["nomaster"]))


@contextmanager
def hosts(names, folder):
    trial = "ip link add trial type veth && ip link add bridge0 type bridge && command -v nsenter ss"
    try:
        subprocess.run(["unshare", "--net", "--mount", "--uts", "sh", "-c", trial], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("network namespaces cannot be made here: that takes Linux, root, util-linux and iproute2")
    with ExitStack() as processes:
        try:
            yield Network(names, folder, processes)
        finally:
            for log in sorted(folder.glob("*.log")):  # pytest shows this if the test fails
                print(f"--- {log.name}\n{log.read_text()[-4000:]}")
