"""Many trips in one process: their answers, their tables, saved networks and small certificates."""

import csv
import json
import os
import signal
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import scipy.sparse as sp

from pierra_dist import (
    CertificateError,
    Ellipsoid,
    InfeasibleError,
    InputError,
    Job,
    PierraError,
    PreparedNetwork,
    Problem,
    Routes,
    grid_problem,
    open_network,
    save_network,
    solve,
    solve_pairs,
    verify,
    write_table,
)
from pierra_dist.checker import covariance
from pierra_dist.questions.survey import Survey

TOWN = "roads.csv --samples times.csv"
NAMES = ["=1+1", "@cmd", "-5", "'=x", 'a,\n"b"', "007"]


@cache
def chain():
    """One-way arcs between nodes with awkward names, each to all later ones."""
    tails, heads = zip(*((tail, head) for place, tail in enumerate(NAMES) for head in NAMES[place + 1 :]), strict=True)
    random = np.random.default_rng(0)
    costs = Ellipsoid.from_samples(random.gamma(2, 1 + 3 * random.random(len(tails)), (30, len(tails))), omega=2)
    return Problem(Routes(tails, heads, NAMES[0], NAMES[0], arc_ids=[f"a{arc}" for arc in range(len(tails))]), costs)


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_answer_is_that_of_a_single_solve():
    whole, (first, *_, last) = chain(), NAMES
    pairs = [(first, last), (first, last, 0), (first, last, None, ["a4", "a2"]), (first, last, 5, "a4")]
    *answers, backwards, unknown, no_arc = solve_pairs(whole, [*pairs, (last, first), (first, 8), (*pairs[1], "z")])
    for answer, (_, _, omega, closed) in zip(answers, ((*pair, None, ())[:4] for pair in pairs), strict=True):
        costs = whole.uncertainty if omega is None else whole.uncertainty.with_omega(omega)
        alone = solve(Problem(whole.feasible.between(first, last).without(closed or ()), costs))
        assert (answer.result.route, answer.result.omega) == (alone.route, alone.omega)
        assert verify(answer.result).cost == pytest.approx(alone.cost)
    assert answers[2].to_dict()["closed"] == ["a4", "a2"]
    assert answers[0].result.route != answers[2].result.route
    assert isinstance(backwards.error, InfeasibleError)
    assert "'8' is an unknown node" in str(unknown.error)
    assert "no arc with the id 'z'" in no_arc.to_dict()["error"]


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({}, "either pairs"),
        ({"pairs": [], "zones": NAMES}, "either pairs"),
        ({"pairs": ("AB", "CD")}, "a pair must be"),
        ({"pairs": [("A", "B", "high")]}, "must be a number"),
        ({"zones": "AB"}, "at least two"),
        ({"zones": ["A", "A"]}, "at least two"),
        ({"zones": NAMES, "start": NAMES}, "for one trip"),
        ({"pairs": [("A", "B", 1)], "deadline": 9}, "own omegas"),
        ({"zones": NAMES, "gapp": 1}, "no setting"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_answer(keywords, complaint):
    with pytest.raises(InputError, match=complaint):
        solve_pairs(chain(), **keywords)


def test_a_matrix_is_worked_out_only_as_it_is_read():
    assert next(solve_pairs(grid_problem(3), zones=range(20_000))).result.route[0] == "1"


def test_a_matrix_keeps_its_names_in_parquet_and_disarms_them_in_csv(tmp_path, monkeypatch):
    monkeypatch.setattr("pierra_dist.report.table_files._BYTES_AT_ONCE", 1)
    answers = list(solve_pairs(chain(), zones=NAMES))
    assert sorted((answer.source, answer.target) for answer in answers) == sorted(permutations(NAMES, 2))
    assert answers[0].result is None, "an error comes before the columns are known"
    for name in ("[od].csv", "[od].parquet"):
        write_table(answers, tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 2
    exact = pl.read_parquet(tmp_path / "[od].parquet", glob=False).to_dicts()
    for answer, row, text in zip(answers, exact, rows_of(tmp_path / "[od].csv"), strict=True):
        scalars = {key: value for key, value in answer.to_dict().items() if not isinstance(value, dict | list)}
        assert scalars.items() <= row.items()
        assert row["nominal_cost"] == (answer.result and answer.result.nominal.cost)
        assert text["cost"] == ("" if answer.result is None else repr(answer.result.cost))
        assert text["source"] == "'" * (answer.source in ("=1+1", "@cmd", "'=x")) + answer.source


@pytest.mark.parametrize("name", ["od.csv", "od.parquet"])
def test_an_interrupted_or_failed_run_spares_the_old_table(pierra, monkeypatch, name):
    Path(name).write_text("precious")
    Path("zones.csv").write_text("node\nHarbour\nAirport\nMarsh\n")
    Path("nowhere.csv").write_text("node\nMoon\nMars\n")
    assert pierra(f"solve {TOWN} --zones nowhere.csv --output {name}").status == 2
    next(Path().glob("od.partial-*")).unlink()

    answer = Survey.answer

    def interrupted_at_marsh(self, trip, cancelled):
        if trip.target == "Marsh":
            os.kill(os.getpid(), signal.SIGINT)
        return answer(self, trip, cancelled)

    with monkeypatch.context() as patch:
        patch.setattr(Survey, "answer", interrupted_at_marsh)
        outcome = pierra(f"solve {TOWN} --zones zones.csv --output {name}")
    (draft,) = Path().glob("od.partial-*")
    assert (outcome.status, Path(name).read_text(), len(rows_of(draft))) == (130, "precious", 5)
    assert draft.name in outcome.err

    assert pierra(f"solve {TOWN} --zones zones.csv --output {name}")[:2] == (0, "")
    assert len((pl.read_csv if name.endswith("csv") else pl.read_parquet)(name)) == 6


def test_pairs_with_a_store_are_a_job_with_proofs(pierra):
    Path("pairs.csv").write_text('source,target,closed\nHarbour,Airport,\nHarbour,Moon,\nHarbour,Airport,"R1,R2"\n')
    solved = pierra(f"solve {TOWN} --pairs pairs.csv --on-time 0.9 --store jobs --json")
    job = solved.lines[0]["job"]
    assert (solved.status, solved.lines[2]["closed"]) == (2, ["R1", "R2"])
    assert "R1" not in solved.lines[2]["arc_ids"]
    assert pierra(f"result {job} --store jobs --json").lines == solved.lines
    assert [answer.to_dict() for answer in Job(job, "jobs").answers()] == solved.lines
    proved = pierra(f"verify {job} --store jobs --json").lines
    assert [line["cost"] for line in proved] == pytest.approx([line["cost"] for line in solved.lines[::2]])

    pierra(f"result {job} --store jobs --output table.csv --certificates proofs")
    first, _, last = rows_of("table.csv")
    assert (last["closed"], first["closed"], first["job"]) == ("R1;R2", "", job)
    assert verify(last["certificate"]).lower_bound == pytest.approx(float(last["lower_bound"]))


def test_a_job_that_is_broken_off_resumes_without_repeating_a_trip(tmp_path, monkeypatch):
    monkeypatch.setattr("pierra_dist.jobs.trips._MOST_UNSAVED", 4)
    asked, answer = [], Survey.answer
    monkeypatch.setattr(Survey, "answer", lambda self, trip, stop: asked.append(trip) or answer(self, trip, stop))
    answers = solve_pairs(chain(), zones=NAMES, store=tmp_path)
    before = [next(answers) for _ in range(11)]
    job = Job(before[5].result.job, tmp_path)
    assert job.status().answered == 8
    answers.close()
    assert (job.status().state, job.status().answered) == ("interrupted", 11)
    after = list(job.resume().answers())
    assert [each.trip for each in after] == asked
    assert [each.to_dict() for each in after[:11]] == [each.to_dict() for each in before]


def costs_of(form):
    random = np.random.default_rng(1)
    mean, factor = 1 + random.random(48), random.normal(size=(48, 3))
    if form == "factor":
        return Ellipsoid.from_factor(mean, factor, random.random(48))
    if form == "sparse":
        return Ellipsoid(mean, sp.diags_array([0.3, 1, 0.3], offsets=[-1, 0, 1], shape=(48, 48)))
    return Ellipsoid(mean, random.random(48) if form == "independent" else factor @ factor.T + np.eye(48))


@pytest.mark.parametrize("form", ["dense", "sparse", "factor", "independent"])
def test_a_saved_network_serves_queries_and_their_small_proofs(form, tmp_path, monkeypatch):
    original = PreparedNetwork(Problem(grid_problem(4).feasible, costs_of(form)))
    save_network(original, tmp_path / "city.pierra")
    with monkeypatch.context() as patch:
        for check in ("admit_dense", "admit_sparse"):
            patch.setattr(f"pierra_dist.model.ellipsoid.{check}", None)
        opened = open_network(tmp_path / "city.pierra")
    answers = list(solve_pairs(opened, [(0, 15), (3, 12, 4), (0, 15, 1, [0])], certificates=tmp_path / "proofs"))
    assert answers[0].result.cost == pytest.approx(original.solve(0, 15).cost)

    proofs, read = [], covariance.read_covariance
    monkeypatch.setattr(covariance, "read_covariance", lambda *given: proofs.append(1) or read(*given))
    for answer in answers:
        proved = verify(answer.certificate)
        assert (proved.solution["route"], proved.omega) == (answer.result.route, answer.result.omega)
        assert proved.lower_bound == pytest.approx(answer.result.lower_bound)
    assert len(proofs) == 1

    next((tmp_path / "proofs").glob("*.pierra")).unlink()
    with pytest.raises(InputError, match="put that file beside it"):
        verify(answers[0].certificate)
    assert verify(answers[0].certificate, network=tmp_path / "city.pierra").cost == pytest.approx(
        answers[0].result.cost
    )


def test_a_small_proof_holds_only_for_its_own_network_trip_and_bound(pierra):
    lines = pierra(f"solve {TOWN} --pairs trips.csv --certificates proofs --json").lines
    assert [line["verified"] for line in pierra("verify proofs --json").lines] == [True] * 3
    proof = Path(lines[0]["certificate"])
    text = proof.read_text()
    assert len(text) < 10_000

    def altered(change):
        change(document := json.loads(text))
        proof.write_text(json.dumps(document))
        return proof

    with pytest.raises(CertificateError):
        verify(altered(lambda document: document.update(lower_bound=1.01 * document["cost"])))
    with pytest.raises(CertificateError):
        verify(altered(lambda document: document["problem"]["uncertainty"].update(omega=0)))
    outcome = pierra("verify proofs --json")
    assert (outcome.status, sum(line["verified"] for line in outcome.lines)) == (1, 2)
    smuggled = altered(lambda document: document["problem"]["uncertainty"].update(mean=[0] * 38))
    assert verify(smuggled).cost == pytest.approx(lines[0]["cost"])
    proof.write_text(text[:-20])
    with pytest.raises(PierraError, match="cut short"):
        verify(proof)

    assert pierra(f"prepare {TOWN} --shrinkage 1e-9 --output other.pierra").status == 0
    os.replace("other.pierra", next(Path("proofs").glob("*.pierra")))
    with pytest.raises(CertificateError, match=r"problem\.sha256"):
        verify(lines[1]["certificate"])


def test_a_damaged_network_is_bad_input(tmp_path):
    save_network(chain(), path := tmp_path / "city.pierra")
    content = path.read_bytes()
    mean = content.index(chain().uncertainty.mean.tobytes())
    for damaged in (content[:-100], content[:mean] + b"\xff" + content[mean + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"damaged.*prepare the network again"):
            open_network(path)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("--pairs trips.csv --zones trips.csv", "--pairs cannot go with --zones"),
        ("--zones places.csv --target Marsh", "--zones cannot go with --target"),
        ("--zones trips.csv", "needs a column named node"),
        ("--pairs trips.csv --output table.xlsx", "must end in .csv or .parquet"),
        ("--pairs trips.csv --output trips.csv", "would overwrite the file of --pairs"),
        ("--zones places.csv --certificate proof.cert", "--certificates FOLDER"),
        ("--pairs trips.csv --certificates roads.csv", "as a folder for certificates"),
        ("--pairs trips.csv --output table.csv --alternatives 2", "add --json"),
        ("--pairs trips.csv --checkpoint-every 1", "without --store"),
        ("--source Marsh --target Harbour --output table.csv", "give --pairs or --zones"),
    ],
)
def test_refusals(pierra, line, complaint):
    outcome = pierra(f"solve {TOWN} {line}")
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err


def test_a_saved_network_takes_the_place_of_the_input_files(pierra):
    query = "--zones places.csv --closed R3 --json"
    assert pierra(f"prepare {TOWN} --on-time 0.9 --closed R1 --output town.pierra").status == 0
    saved, direct = pierra(f"solve town.pierra {query}"), pierra(f"solve {TOWN} --on-time 0.9 --closed R1 {query}")
    assert saved.lines[0]["observed"]["promised"] == 0.9
    assert [line | {"seconds": 0} for line in saved.lines] == [line | {"seconds": 0} for line in direct.lines]
