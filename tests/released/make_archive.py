"""Write the jobs and certificates that pin what a release stores: python make_archive.py VERSION.zip.

Run it once for each release, with that release installed, so it uses only the public interface. An archive is never
written again. `expected.json` in it holds what the release printed for each job, and the optimum of its problem.
`interface.json` holds the parameters of its public functions, and the options of its commands.
0.1.0.zip has a job of each kind that there was. 0.2.0.zip has only what that release added.
"""

import contextlib
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
import zipfile
import zlib
from operator import attrgetter
from pathlib import Path

import networkx as nx
import numpy as np
from distributed import LocalCluster

import pierra_dist as pd
from pierra_dist.cli import main

GRID = "solve --grid 4 --seed 2 --omega 10"
FOUR = "solve --grid 4 --seed 2"
COMMANDS = {
    "finished": (GRID, "--certificate finished.cert"),
    "in-an-sdp": (GRID, "--max-iterations 15 --certificate in-an-sdp.cert"),
    "branching": ("solve --grid 4 --seed 13 --omega 30", "--max-iterations 150"),
    "deadline": (f"{FOUR} --deadline 480 --start start.txt --holdout later.npy", "--max-iterations 7"),
    "deadline-proved": (f"{FOUR} --deadline 480", "--gap 0.01"),
    "published": ("solve --grid 3 --relaxation published", "--max-iterations 10"),
    "extrapolated": ("solve --grid 3 --relaxation published --method extrapolated", "--max-iterations 10"),
    "kmedian": ("kmedian distances.npy --k 2 --cv 0.5 --correlation 0.4 --omega 3", "--certificate kmedian.cert"),
    "program": ("binary model.lp --factor factor.npy --omega 0.5", "--certificate program.cert"),
    "program-split": ("binary model.lp --factor factor.npy --omega 0.5", "--max-iterations 35"),
    "independent": ("solve arcs.csv --source S --target T", "--certificate independent.cert"),
}
"""Each job's command, and the options that its stored run has in addition."""
KILLED_IN_AN_SDP = """
import os, pierra_dist as pd
die = lambda now: now.iterations > 10 and os.kill(os.getpid(), 9)
pd.solve(pd.grid_problem(3, 2, 20), store="jobs", block_rows=12, checkpoint_every=0, callback=die)
"""
MEMBERS = """
    Routes.from_networkx Routes.between Ellipsoid.from_samples Ellipsoid.from_factor Ellipsoid.with_omega
    Job.status Job.result Job.resume Job.cancel Job.delete Result.to_dict
    bertsimas_sim.frank_wolfe bertsimas_sim.budgeted
"""
LATER_MEMBERS = "Job.answers PreparedNetwork.solve Routes.without Routes.with_turns"


def pierra(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*line.split(), "--json"])
    return [json.loads(line) for line in printed.getvalue().splitlines()]


def write_inputs():
    random = np.random.default_rng(0)
    points = random.random((6, 2))
    np.save("distances.npy", np.linalg.norm(points[:, None] - points, axis=2))
    np.save("factor.npy", random.normal(0, 2, (5, 3)))
    np.save("later.npy", random.uniform(20, 80, (5, 48)))
    Path("model.lp").write_text(
        "Maximize\n 5 a + 4 b + 6 c + 3 d + 7 e\nSubject To\n 2 a + b + 3 c + d + 4 e <= 6\nBinary\n a b c d e\nEnd\n"
    )
    Path("start.txt").write_text("0 1 2 3 7 11 15")
    Path("arcs.csv").write_text("id,tail,head,mean,std\na,S,M,4,3\nb,M,T,4,4\nc,S,T,10,1\n")
    Path("pairs.csv").write_text("source,target,omega\n0,15,10\n3,12,\n0,99,1\n")


def store_jobs():
    """Returns each job's id and its optimal results, by the name that it gets in the archive."""
    jobs = {}
    for name, (line, more) in COMMANDS.items():
        best = pierra(line.replace("--relaxation published", "").replace("--method extrapolated", ""))
        jobs[name] = pierra(f"{line} {more} --store jobs")[0]["job"], best

    edges = list(nx.complete_graph(5).edges)
    tree = pd.Problem(pd.SpanningTree(edges), pd.Ellipsoid(np.arange(10.0), np.arange(10.0, 0, -1) ** 2, omega=2))
    result = pd.solve(tree, store="jobs")
    jobs["spanning-tree"] = result.job, [{"cost": result.cost}]

    trips = "--grid 4 --seed 2 --pairs pairs.csv"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        before = set(Path("jobs").iterdir())
        main(f"submit {trips} --max-iterations 5 --store jobs --scheduler {cluster.scheduler_address}".split())
        (folder,) = set(Path("jobs").iterdir()) - before
        pierra(f"result {folder.name} --wait --store jobs")
    jobs["many-trips"] = folder.name, pierra(f"solve {trips}")
    return jobs


def interface():
    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [(each.name, each.kind.name, each.default is each.empty) for each in listed if each.name != "self"]

    def help_of(command):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([*command.split(), "--help"])
        return printed.getvalue()

    names = [name for name in pd.__all__ if callable(getattr(pd, name)) and not name.endswith("Error")]
    functions = {name: getattr(pd, name) for name in names if name not in ("Result", "Progress")}
    functions |= {
        name: attrgetter(name)(pd) for name in MEMBERS.split() + LATER_MEMBERS.split() * (pd.__version__ != "0.1.0")
    }
    commands = re.findall(r"(?m)^  ([a-z]+)  ", help_of(""))
    return {
        "names": list(pd.__all__),
        "functions": {name: parameters(function) for name, function in functions.items()},
        "commands": {command: re.findall(r"(?m)^  (--[\w-]+)", help_of(command)) for command in commands},
    }


def without_this_machine(record):
    """A job's record with another host, sealed as docs/store.md describes."""
    content = json.loads(record)["content"] | {"host": "a host", "pid": 1, "heartbeat": 0}
    rest = json.dumps({"format": 1, "content": content}).encode()[1:]
    return b'{"crc32":"%08x",' % zlib.crc32(rest) + rest


def store_additions():
    """Like `store_jobs`. It also leaves a prepared network, and a folder of small proofs."""
    main(["prepare", "--grid", "3", "--seed", "1", "--omega", "2", "--output", "grid.pierra"])
    Path("zones.csv").write_text("node\n0\n4\n8\n")
    matrix = "solve grid.pierra --zones zones.csv"
    lines = {
        "matrix": (matrix, "--certificates proofs"),
        "rough-matrix": ("solve --grid 3 --omega 10 --zones zones.csv", "--max-iterations 0"),
        "questions": ("solve grid.pierra --source 0 --target 8 --alternatives 2 --frontier 0:3", ""),
    }
    jobs = {
        name: (pierra(f"{line} {more} --store jobs")[0]["job"], pierra(line)) for name, (line, more) in lines.items()
    }
    before = set(Path("jobs").iterdir())
    subprocess.run([sys.executable, "-c", KILLED_IN_AN_SDP], check=False)
    (folder,) = set(Path("jobs").iterdir()) - before
    return jobs | {"killed": (folder.name, pierra("solve --grid 3 --seed 2 --omega 20"))}


def write_archive(archive, store):
    write_inputs()
    expected = {}
    for name, (job, best) in store().items():
        folder = Path("jobs", job).rename(Path("jobs", name))
        status, lines = (pierra(f"{command} {name} --store jobs") for command in ("status", "result"))
        expected[name] = {"status": status[0], "lines": lines, "best": best}
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            is_record = path.suffix == ".json" and path.parent.name in (name, "turns")
            archive.writestr(path.as_posix(), (without_this_machine if is_record else bytes)(path.read_bytes()))
    for path in sorted([*Path().glob("*.cert"), *Path().glob("*.pierra"), *Path().glob("proofs/*")]):
        archive.writestr(path.as_posix(), path.read_bytes())
    archive.writestr("expected.json", json.dumps(expected))
    archive.writestr("interface.json", json.dumps(interface()))


if __name__ == "__main__":
    with (
        zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as written,
        tempfile.TemporaryDirectory() as work,
        contextlib.chdir(work),
    ):
        write_archive(written, store_jobs if pd.__version__ == "0.1.0" else store_additions)
