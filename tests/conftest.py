import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

# Before NumPy loads: the tests' matrices are small, and their worker processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PIERRA_STORE", None)


def pytest_collection_modifyitems(items):
    """The tests of clusters spend much of their time waiting, so they begin first and the others fill the gaps."""
    items.sort(key=lambda item: item.path.parent.name not in ("cluster", "jobs", "deploy"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks and known answers, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real networks in ../shared/data are not here")
    return folder


@pytest.fixture(scope="session")
def client():
    """Two single-threaded worker processes on loopback. A test that kills workers starts its own."""
    from distributed import Client

    from pierra_dist.cluster.local import local_cluster

    with local_cluster(2, 4 * 2**30) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture
def caplog(caplog):
    """A LocalCluster silences the handlers of Dask's logger, and pytest's is among them."""
    caplog.handler.setLevel(0)
    return caplog


@pytest.fixture
def browser(monkeypatch):
    from selenium import webdriver

    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Chromium and its driver: apt-get install chromium chromium-driver")
    monkeypatch.setenv("SE_OFFLINE", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_argument("--window-size=1400,800")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def result(self):
        assert self.status == 0, self.err
        (result,) = self.lines
        return result


@pytest.fixture
def town(tmp_path, monkeypatch):
    """Work in a copy of the examples."""
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pierra(town, capsys):
    """Run a command line in this process."""
    from pierra_dist.cli import main

    def pierra(line):
        status = main(line.split())
        return Outcome(status, *capsys.readouterr())

    return pierra
