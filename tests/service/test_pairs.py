"""Many trips on one network: in the foreground, and as a job."""

import shutil
from functools import cache

import pytest

from pierra_dist import InputError, Job, Problem, grid_problem, solve
from pierra_dist.cli.inputs import Query
from pierra_dist.cli.trips import submit_many
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.jobs.trips import solve_trips
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
from pierra_dist.sets.trips import Trip
from pierra_dist.store.jobs import StoredJob, job_store
from pierra_dist.store.trips import read_answers, stored_answers
from tests.service.processes import kill
from tests.waiting import until

NETWORK = grid_problem(4, omega=3)
PAIRS = [Trip(str(source), str(target)) for source in range(4) for target in range(8, 16)]


@cache
def expected():
    return [solve(Problem(NETWORK.feasible.between(*ends), NETWORK.uncertainty)).route for *ends, _ in PAIRS]


def test_the_network_is_sent_once_and_no_trip_is_lost_with_the_workers(cluster, monkeypatch):
    sent, scatter = [], cluster.client.scatter
    monkeypatch.setattr(cluster.client, "scatter", lambda data, **options: sent.append(1) or scatter(data, **options))
    monkeypatch.setattr("pierra_dist.jobs.trips._IN_FLIGHT", 4)
    answers = solve_trips(
        NETWORK, PAIRS, Settings(), Question(), cluster=ClusterChoice(client=cluster.client), cancelled=bool
    )
    routes = [next(answers).route for _ in range(8)]
    kill(cluster.live_workers()[0])
    routes += [next(answers).route for _ in range(8)]
    assert len(sent) == 1
    kill(cluster.live_workers()[0])
    cluster.add_worker()
    assert routes + [answer.route for answer in answers] == expected()


def test_submitted_trips_are_one_job(cluster, pierra, store, tmp_path):
    (trips := tmp_path / "trips.csv").write_text("source,target,omega\n0,15,\n0,nowhere,\n0,15,0\n")
    query = ["--grid", 4, "--omega", 3, "--pairs", trips]
    job = pierra("submit", *query, "--scheduler", cluster.address).strip()
    assert "no result for 1 of 3 trips" in pierra("result", job, "--wait", status=2)
    from_the_job = pierra.stdout
    pierra("solve", *query, status=2)
    assert from_the_job == pierra.stdout
    assert "3 of 3 trips" in pierra("status", job)
    with pytest.raises(InputError, match="many trips"):
        Job(job, store).result()


def test_a_job_of_trips_outlives_its_driver_and_damage_and_goes_on_to_a_smaller_gap(cluster, pierra, store):
    query = Query(NETWORK, None, Question(), PAIRS)
    job = Job(
        submit_many(query, Settings(gap=0.1, checkpoint_every=0), cluster.client, job_store(store), None).id, store
    )
    stored = StoredJob.open(job.id, store)
    until(lambda: job.status().answered, "an answer")
    kill(next(worker for worker in cluster.workers if worker.pid == stored.record().pid))
    rough = pierra("result", job.id, "--wait", "--json")
    assert [(line["source"], line["target"], None) for line in rough] == PAIRS
    assert 1e-4 < max(line["gap"] for line in rough) <= 0.1

    shutil.rmtree(max((store / job.id / "answers").iterdir()))
    assert "missing or damaged; resume" in pierra("result", job.id, status=1)
    assert [line["route"] for line in pierra("resume", job.id, "--gap", 1e-4, "--json")] == expected()
    assert all(answer.gap <= 1e-4 for answer in read_answers(stored))
    assert len({answer.request for answer in stored_answers(stored).values()}) == 2, "closed trips are not done again"
