"""workers/start.py on one host: its defaults, and what it refuses."""

import json
import stat
import subprocess
import sys
from unittest.mock import Mock

import dask
import pytest
import yaml

from pierra_dist.cluster.local import SETTINGS
from tests.deploy.network import ROOT, START, hosts
from workers import start

_INSPECT = """
import json, sys, urllib.request
import dask
from distributed import Client

def look():
    settings = {name: dask.config.get(name) for name in names}
    return settings, ["llvmlite" in sys.modules, "numba" in sys.modules]

names = sys.argv[1:]
with Client("tcp://127.0.0.1:8786") as client:
    (found,) = client.run(look).values()
    print(json.dumps([*found, urllib.request.urlopen("http://127.0.0.1:8787/pierra").status]))
"""


def test_by_default_all_stays_on_loopback_with_pierras_settings_under_the_users(tmp_path):
    with hosts(["alone"], tmp_path) as network:
        host = network["alone"]
        host.start(START, "scheduler")
        own = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "17s"}
        host.start(START, "worker", "127.0.0.1:8786", "--nworkers", 1, **own)
        host.wait_for_log("Registered to")
        expected = SETTINGS | {"distributed.worker.memory.pause": False, "distributed.comm.timeouts.tcp": "17s"}
        expected["distributed.deploy.lost-worker-timeout"] = "15s"  # a retired SLURM worker is replaced after this
        settings, compiled, page = json.loads(host.run("python", "-c", _INSPECT, *expected).stdout)
        assert {place.rpartition(":")[0] for place in host.listening()} == {"127.0.0.1"}
    assert settings == expected
    assert compiled == [True, False]  # The worker has loaded machine code, and did not have to compile it.
    assert page == 200


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("scheduler --host 0.0.0.0", "give --tls KEY"),
        ("scheduler --host tcp://:8786", "give --tls KEY"),
        ("worker tcp://127.0.0.1:8786 --host 0.0.0.0", "give --tls KEY"),
        ("worker tls://127.0.0.1:8786", "tls://HOST:PORT with --tls"),
        ("worker tcp://127.0.0.1:8786 --nthreads 0", "at least 1"),
        ("scheduler --interface none7", "none7"),
        ("scheduler --tls absent.pem", "No such file"),
        ("scheduler --tls LICENSE", "lacks a certificate"),
    ],
)
def test_refusals(arguments, complaint, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(sys, "argv", ["start.py", *arguments.split()])
    monkeypatch.setattr(start, "configure", Mock())
    for command in (start.dask_scheduler, start.dask_worker):
        monkeypatch.setattr(command, "main", Mock())
    with pytest.raises(SystemExit, match="2"):
        start.main()
    assert complaint in capsys.readouterr().err


def test_each_setting_is_one_that_dask_knows_and_is_made_in_one_place():
    def names(tree, prefix):
        for key, value in tree.items():
            yield from names(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]

    listed = set(names(yaml.safe_load(START.with_name("dask.yaml").read_text()), ""))
    assert listed
    assert listed <= set(names(dask.config.merge(*dask.config.defaults), ""))
    assert not listed & SETTINGS.keys()


def test_a_key_is_private_and_never_overwritten(tmp_path):
    command, key = ROOT / "workers" / "make-key.sh", tmp_path / "cluster.pem"
    subprocess.run([command, key], check=True)
    first = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert subprocess.run([command, key], capture_output=True).returncode == 2
    assert key.read_bytes() == first
