"""The ways to reach the checker, and its independence."""

import ast
import json
import pickle
import sys
from pathlib import Path

import pytest

import pierra_dist.checker
from pierra_dist import CertificateError, InputError, Job, PierraError, grid_problem, verify
from pierra_dist.cli import main
from pierra_dist.store.certificates import read_certificate, write_certificate
from tests.known.without_search import solve

SOLVE = ["solve", "--grid", "5", "--seed", "1", "--omega", "3", "--json"]


@pytest.fixture
def solved(tmp_path, capsys, monkeypatch):
    """A finished job in ./jobs, with its certificate also in ./proof."""
    monkeypatch.chdir(tmp_path)
    assert main([*SOLVE, "--store", "jobs", "--certificate", "proof"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_result_a_file_and_a_job_prove_the_same(solved):
    result = solve(grid_problem(5, seed=1, omega=3))
    for proof in (result, result.certificate, "proof", Path("proof"), Job(solved["job"], store="jobs")):
        proved = verify(proof)
        assert proved.solution["route"] == solved["route"]
        assert (proved.cost, proved.lower_bound) == pytest.approx((solved["cost"], solved["lower_bound"]), rel=1e-9)


def test_the_command_prints_what_it_proved(solved, capsys):
    for arguments in (["proof"], [solved["job"], "--store", "jobs"]):
        assert main(["verify", *arguments, "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert answer["verified"] is True
        assert (answer["lower_bound"], answer["solution"]["route"]) == (solved["lower_bound"], solved["route"])
    assert main(["verify", "proof"]) == 0
    text = capsys.readouterr().out
    assert " → ".join(solved["route"]) in text
    shown = float(text.split("less than ")[1].split()[0])
    assert solved["lower_bound"] - 1e-3 < shown <= solved["lower_bound"]


def test_the_command_rejects_a_false_claim_with_status_1(solved, capsys):
    write_certificate(read_certificate("proof") | {"lower_bound": solved["cost"]}, "forged")
    assert main(["verify", "forged", "--json"]) == 1
    output = capsys.readouterr()
    assert json.loads(output.out).items() >= {"verified": False, "part": "lower_bound"}.items()
    assert "rejected at lower_bound" in output.err


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data.replace(b"tangent", b"tangenT")]
)
def test_a_damaged_file_is_rejected(solved, capsys, damage):
    Path("proof").write_bytes(damage(Path("proof").read_bytes()))
    assert main(["verify", "proof", "--json"]) == 1
    output = capsys.readouterr()
    assert json.loads(output.out)["verified"] is False
    assert "damaged" in output.err


@pytest.mark.parametrize("name", ["absent", "absent.zip"])
def test_an_unknown_name_is_bad_input(tmp_path, capsys, name):
    assert main(["verify", name, "--store", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err


def test_what_is_no_certificate_is_refused():
    with pytest.raises(InputError, match="not a list"):
        verify([])
    with pytest.raises(PierraError, match="no certificate"):
        verify(None)


def test_a_rejection_survives_the_trip_from_a_worker():
    assert pickle.loads(pickle.dumps(CertificateError("cost", "it is wrong"))).part == "cost"


def test_the_checker_imports_none_of_the_solver():
    imported = set()
    for file in Path(pierra_dist.checker.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." * node.level + (node.module or ""))
    foreign = {name for name in imported if name.split(".")[0] not in {"numpy", "scipy", *sys.stdlib_module_names}}
    assert {name for name in foreign if not name.startswith("pierra_dist.checker.")} == {"pierra_dist.errors"}
