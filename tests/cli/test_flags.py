"""No option is accepted and then ignored: in each way of using a command, it changes the outcome or is refused.

A new option needs a row in VALUES, and a new command a line in MODES. The outcome is what the command prints on stdout,
the files that it writes, the job that it stores and the cluster that it asks for.
"""

import contextlib
import io
import json
import os
import re
import shutil
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from distributed import LocalCluster

from pierra_dist import grid_problem, solve
from pierra_dist.cli import main, running
from pierra_dist.cli.dispatch import COMMANDS, pierra
from pierra_dist.cli.options import Option

FEED = "roads.csv --speeds feed.csv --speed-unit km/h --length-unit km --directions 1=forward,2=both"
READING = ("How the costs vary", "Where a file does not tell")
RUNNING = (
    "When to stop",
    "Method",
    "The papers' own methods (see docs/papers.md)",
    "Where it runs",
    "Where it is kept",
)
MODES = {
    "solve arcs.csv --source S --target T --json": (),
    f"solve {FEED} --from 0,0 --to 0,0.02 --nodes nodes.csv --json": RUNNING,
    "solve saved.pierra --source S --target T --json": RUNNING,
    "solve --grid 2 --json": RUNNING,
    "solve arcs.csv --source S --target T --deadline 12 --json": READING,
    "solve arcs.csv --pairs pairs.csv --json": READING,
    "submit arcs.csv --source S --target T --scheduler {scheduler}": (),
    "submit arcs.csv --zones zones.csv --scheduler {scheduler}": READING + RUNNING,
    "prepare arcs.csv --output out.pierra": (),
    "kmedian distances.npy --k 2 --cv 0.1 --json": (),
    "binary model.lp --diagonal diagonal.npy --json": (),
    **{f"{command} trip --store kept": () for command in ("status", "cancel", "delete", "verify")},
    **{f"{command} {job} --store kept --json": () for command in ("result", "resume") for job in ("trip", "pairs")},
    "resume deadline --store kept --json": (),
    "jobs --store kept": (),
    "verify trip.cert": (),
    "verify small.cert --network saved.pierra": (),
}
"""Each line, with the groups of options that it leaves out because it treats them just as an earlier line does."""
PAPER = "--relaxation published --max-iterations 0"
VALUES = {
    "--source": "3",
    "--target": "1",
    "--pairs": "pairs.csv",
    "--zones": "zones.csv",
    "--cutoff": "0.5",
    "--from": "0,0",
    "--to": "0,0.02",
    "--crs": "EPSG:4322",
    "--directions": "1=forward",
    "--speeds": "feed.csv",
    "--speed-unit": "mph",
    "--length-unit": "mi",
    "--min-observations": "12",
    "--days": "mon-fri",
    "--hours": "07:00-08:00",
    "--dates": "2025-03-02:2025-03-09",
    "--depart": "07:30",
    "--every": ("30min", "--depart 06:30-07:30"),
    "--arrive-by": "08:00",
    "--bin": "120min",
    "--missing": "31",
    "--undirected": "",
    "--report": "out.html",
    "--grid": "2",
    "--seed": "1",
    "--k": "1",
    "--maximize": "",
    "--samples": "samples.npy",
    "--shrinkage": "0.5",
    "--covariance": "covariance.npy",
    "--factor": "factor.npy",
    "--diagonal": "diagonal.npy",
    "--cv": "0.3",
    "--correlation": "0.4",
    "--omega": "2",
    "--on-time": "0.9",
    "--confidence": "0.9",
    "--deadline": "30",
    "--holdout": "samples.npy",
    "--start": "start.txt",
    "--closed": "a",
    "--turns": "turns.csv",
    "--alternatives": "2",
    "--overlap": ("0.5", "--alternatives 2"),
    "--frontier": "0:1",
    "--calibrate": ("", "--on-time 0.9"),
    "--columns": "mean=std,std=mean",
    "--gap": "0.01",
    "--absolute-gap": "0.01",
    "--time-limit": "100",
    "--max-iterations": "1000",
    "--proof": "checked",
    "--no-screening": ("", "--max-iterations 0"),
    "--no-branching": "",
    "--no-compiled-search": "",
    "--block-rows": ("100", "--max-iterations 0"),
    "--relaxation": ("published", "--max-iterations 0"),
    "--method": ("extrapolated", PAPER),
    "--objective-weight": ("0.1", f"{PAPER} --method extrapolated"),
    "--centering-step": ("0.1", f"{PAPER} --method extrapolated"),
    "--centering-every": ("5", f"{PAPER} --method extrapolated"),
    "--least-move": ("0.1", f"{PAPER} --method extrapolated"),
    "--frank-wolfe": "printed",
    "--frank-wolfe-tolerance": ("0.1", "--frank-wolfe printed"),
    "--frank-wolfe-iterations": ("5", "--frank-wolfe printed"),
    "--start-seed": ("5", "--frank-wolfe printed"),
    "--scheduler": "no-such-protocol://",
    "--workers": "0",
    "--store": "other",
    "--no-store": "",
    "--checkpoint-every": "5",
    "--name": "mine",
    "--json": "",
    "--certificate": "out.cert",
    "--nodes": ("nodes.csv", "--geojson out.json"),
    "--certificates": "out.proofs",
    "--network": "saved.pierra",
    "--output": "out.csv",
    "--plot": "out.svg",
    "--geojson": ("out.json", "--nodes nodes.csv"),
}
"""A value for each option, or else a value and the other options that it needs."""
SEEN_ELSEWHERE = {
    **dict.fromkeys(("--bound-only", "--tolerance", "--solution", "--export"), "tests/bounds/test_bound_only.py"),
    "--quadratic": "tests/bounds/test_quadratic_costs.py",
    **dict.fromkeys(("--timezone", "--time-unit"), "tests/questions/departures has the stamps that need it"),
    **dict.fromkeys(("--tag", "--priority", "--state"), "tests/jobs/test_sweeps.py"),
    "--adjacency": "tests/readers has the matrices that need it",
    "--wait": "tests/jobs/test_commands.py waits for a job that is still running",
    **dict.fromkeys(("--decimal", "--encoding", "--date-order"), "tests/readers has the ambiguous files that need it"),
}

FILES = {
    "arcs.csv": "id,tail,head,mean,std\na,S,M,4.5,3\nb,M,T,4,4\nc,S,T,10,1\nd,T,S,7,0.5\n",
    "pairs.csv": "source,target\nS,T\nS,M\n",
    "roads.csv": "id,tail,head,length,speed,direction\na,S,M,1,50,1\nb,M,T,1,50,1\nc,S,T,3,50,1\nd,T,S,2,50,2\n",
    "feed.csv": "time,id,speed\n"
    + "".join(
        f"2025-03-{day:02} 0{hour}:30,{arc},{30 + (day * hour * (3 + number)) % 17}\n"
        for day in range(1, 11)
        for hour in (6, 7, 8)
        for number, arc in enumerate("abcd" if day < 4 else "abc")
    ),
    "zones.csv": "node\nS\nT\n",
    "turns.csv": "from_arc,to_arc,penalty\na,b,1\n",
    "nodes.csv": "node,lon,lat\nS,0,0\nM,0.01,0.01\nT,0.02,0\n",
    "start.txt": "S M T",
    "model.lp": "Minimize\n a + 2 b + 3 c + 4 d\nSubject To\n a + b + c + d = 2\nBinary\n a b c d\nEnd\n",
}
ARRAYS = {
    "samples.npy": np.random.default_rng(0).uniform(3, 9, (30, 4)),
    "covariance.npy": np.eye(4) + 1,
    "factor.npy": np.ones((4, 1)),
    "diagonal.npy": np.arange(1.0, 5),
    "distances.npy": 1 - np.eye(3),
}


def flags_of(command, skipped=()):
    options = [parameter for parameter in pierra.get_command(None, command).params if isinstance(parameter, Option)]
    return {option.opts[0] for option in options if option.heading not in skipped}


def run(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        return main(line.split()), out.getvalue(), err.getvalue()


def without_times(text):
    return re.sub(r'\d{6}-\d{6}-\w{4}|"(seconds|checkpoint_age)": [\d.e-]+|[\d.]+ s\b|subproblems', "", text)


def written(folder):
    """The new files, and for each job what it was asked."""
    found = []
    for path in sorted(folder.rglob("*")):
        if path.name == "pierra-job.json":
            record = json.loads(max(path.parent.glob("turns/*.json")).read_text())["content"]
            asked = [file for part in ("problem", "trips") for file in sorted(path.parent.glob(f"{part}/**/*"))]
            contents = [file.read_bytes() for file in asked if file.is_file()]
            found.append((path.parts[-3], record["name"], record["settings"], contents))
        elif path.name.startswith("out."):
            found.append(path.read_bytes() if path.suffix == ".pierra" else path.name)
    return found


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """Runs a line among the files above and three jobs. Returns its exit status, its complaint and its outcome."""
    folder = tmp_path_factory.mktemp("flags")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    for name, array in ARRAYS.items():
        np.save(folder / name, array)
    trip = "--source S --target T"
    jobs = {
        "trip": f"{trip} --certificate trip.cert",
        "deadline": f"{trip} --deadline 12",
        "pairs": "--pairs pairs.csv",
    }
    originals = tmp_path_factory.mktemp("originals")
    with contextlib.chdir(folder):
        for name, more in jobs.items():
            assert run(f"solve arcs.csv {more} --max-iterations 0 --store new")[0] == 0
            next(Path("new").iterdir()).rename(originals / name)
        assert run(f"solve arcs.csv {trip} --certificates proofs")[0] == 0
        next(Path("proofs").glob("*.pierra")).rename("saved.pierra")
        next(Path("proofs").iterdir()).rename("small.cert")

    @cache
    def outcome(line, environment=()):
        for name in jobs.keys() & line.split() | ({"trip"} if line.startswith("jobs") else set()):
            shutil.copytree(originals / name, folder / "kept" / name)
        with (
            contextlib.chdir(folder),
            mock.patch.dict(os.environ, environment),
            mock.patch.object(running, "ClusterChoice", wraps=running.ClusterChoice) as placement,
        ):
            status, out, err = run(line.format(scheduler=idle.scheduler_address))
        seen = (status, without_times(out), written(folder), placement.call_args)
        for store in ("kept", "other", "pierra-jobs", "from-environment"):
            shutil.rmtree(folder / store, ignore_errors=True)
        for path in folder.glob("out.*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        return status, err, seen

    with LocalCluster(n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as idle:
        yield outcome


def test_the_tables_cover_every_command_and_option():
    assert {mode.split()[0] for mode in MODES} == set(COMMANDS) - {"compile"}  # which has no options
    assert set().union(*map(flags_of, COMMANDS)) == VALUES.keys() | SEEN_ELSEWHERE.keys()


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_works_and_has_the_same_outcome_again(outcome, mode):
    status, complaint, seen = outcome(mode)
    assert status == 0, complaint
    assert outcome(f"{mode} ")[2] == seen, "otherwise every option would seem to change it"


@pytest.mark.parametrize("flag", VALUES)
def test_an_option_changes_the_outcome_or_is_refused(outcome, flag):
    value, needed = VALUES[flag] if isinstance(VALUES[flag], tuple) else (VALUES[flag], "")
    environment = (("PIERRA_STORE", "from-environment"),) if flag == "--no-store" else ()
    used, ignored = False, []
    for mode in (mode for mode, skipped in MODES.items() if flag in flags_of(mode.split()[0], skipped)):
        without = f"{re.sub(f' {flag}( [^-][^ ]*)?(?= |$)', '', mode)} {needed}".strip()
        line = mode if flag in mode.split() else f"{without} {flag} {value}"
        status, complaint, seen = outcome(line, environment)
        assert status in (0, 2), f"{line}: {complaint}"
        used |= status == 0
        warned = f"Warning: {flag} has no effect" in complaint
        if status == 0 and not warned and seen == outcome(without, environment)[2]:
            ignored.append(line)
    assert not ignored
    assert used, f"{flag} is refused everywhere, so its row in VALUES tests nothing"


@pytest.mark.parametrize("flag", [flag for flag, row in VALUES.items() if isinstance(row, tuple)])
def test_an_option_is_refused_without_what_it_needs(outcome, flag):
    value, needed = VALUES[flag]
    if needed != "--max-iterations 0":
        status, complaint, _ = outcome(f"solve arcs.csv --source S --target T {flag} {value}")
        assert status == 2
        assert needed.split()[-2].strip("-") in complaint or flag == "--method"


def test_python_warns_of_a_setting_that_tunes_a_method_which_is_not_chosen(caplog):
    solve(grid_problem(2), frank_wolfe="printed", start_seed=1, centering_step=0.5)
    assert not caplog.text
    solve(grid_problem(2), centering_step=0.1)
    assert "centering_step has no effect without method='extrapolated'" in caplog.text
