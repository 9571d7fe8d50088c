"""A program that was written against an earlier release keeps working. Add to this file, and change nothing in it."""

import inspect
import json
import zipfile
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import pierra_dist as pd
from pierra_dist.cli.dispatch import pierra as commands

with zipfile.ZipFile(Path(__file__).with_name("0.1.0.zip")) as archive:
    RELEASED = json.loads(archive.read("interface.json"))
    (RESULT,) = json.loads(archive.read("expected.json"))["finished"]["lines"]


def test_every_name_is_still_public():
    assert set(RELEASED["names"]) <= set(pd.__all__)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_the_arguments_that_it_took(name):
    signature = inspect.signature(attrgetter(name)(pd))
    instance = [None] * ("self" in signature.parameters)
    then = [parameter for parameter in RELEASED["functions"][name] if not parameter[1].startswith("VAR")]
    in_order = [word for word, kind, _ in then if kind == "POSITIONAL_OR_KEYWORD"]
    bound = signature.bind_partial(*instance, *in_order).arguments
    assert [bound.get(word) for word in in_order] == in_order
    signature.bind(*instance, **{word: None for word, *_ in then})
    signature.bind(*instance, **{word: None for word, _, required in then if required})


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_has_the_options_that_it_had(name):
    now = {flag for parameter in commands.get_command(None, name).params for flag in parameter.opts}
    assert set(RELEASED["commands"][name]) <= now


def test_the_settings_of_an_old_result_run_again_and_give_its_keys():
    result = pd.solve(pd.grid_problem(4, seed=2, omega=10), **RESULT["settings"])
    now = result.to_dict()
    assert now.keys() >= RESULT.keys()
    for key in ("nominal", "bounds", "settings"):
        assert now[key].keys() >= RESULT[key].keys(), key
    for key in ("format", "status", "route", "arcs", "arc_ids", "omega"):
        assert getattr(result, key) == now[key] == RESULT[key], key
    assert (result.cost, result.nominal.cost) == pytest.approx((RESULT["cost"], RESULT["nominal"]["cost"]))


def test_a_program_of_routes(tmp_path):
    ferries = pd.Routes("PPQ", "QRR", "P", "R", arc_ids=["first", "direct", "second"])
    problem = pd.Problem(ferries, pd.Ellipsoid([3, 9, 3], np.diag([9.0, 1, 16]), omega=1))
    seen = []
    result = pd.solve(problem, client=None, start=["P", "Q", "R"], callback=seen.append, store=tmp_path, gap=1e-6)
    assert (result.arc_ids, result.cost, result.start.cost, result.nominal.mean) == (["direct"], 10, 11, 6)
    for word in ("seconds", "iterations", "subproblems", "cost", "lower_bound", "gap", "arcs_left"):
        assert getattr(seen[-1], word) is not None
        assert getattr(result.history[-1], word) is not None
    job = pd.Job(result.job, store=tmp_path)
    assert (job.status().state, job.status()["cost"], job.result(wait=False).route) == ("done", 10, ["P", "R"])
    for proof in (result, result.certificate, job):
        assert pd.verify(proof).lower_bound == pytest.approx(10)
    with pytest.raises(pd.CertificateError):
        pd.verify(result.certificate | {"lower_bound": 10.5})
    with pytest.raises(pd.InfeasibleError):
        pd.solve(pd.Problem(ferries.between("R", "P"), problem.uncertainty))


@pytest.mark.parametrize(
    ("feasible", "key", "value"),
    [
        (pd.Selection(4, 1), "chosen", [1]),
        (pd.BinaryProgram([[1, 1, 1, 1]], [1], [1]), "chosen", [1]),
        (pd.Knapsack([1, 1, 1, 1], 1), "value", 6),
        (pd.Assignment(2), "assignment", [1, 0]),
    ],
    ids=repr,
)
def test_a_program_of_another_set_gets_its_keys_and_a_certificate(feasible, key, value):
    result = pd.solve(pd.Problem(feasible, pd.Ellipsoid([2, 3, 5, 7], [16.0, 1, 1, 1])))
    assert getattr(result, key) == pytest.approx(value)
    assert pd.verify(result).gap <= 1e-4
