import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from pierra_dist.cli import main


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
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pierra(town, capsys):
    """Run a command line in this process."""

    def pierra(line):
        status = main(line.split())
        return Outcome(status, *capsys.readouterr())

    return pierra
