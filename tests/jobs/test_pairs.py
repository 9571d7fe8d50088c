"""Many trips on a cluster whose workers die: in the foreground, and as a job."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest

from pierra_dist import InputError, Job, PreparedNetwork, grid_problem, solve_pairs, submit, verify
from pierra_dist.questions.survey import Survey
from pierra_dist.store.base.documents import read_document
from pierra_dist.store.jobs import StoredJob
from tests.jobs.processes import kill
from tests.waiting import PATIENCE, until

NETWORK = grid_problem(4, omega=1)
ZONES = [0, 3, 5, 10, 12, 15]


@cache
def expected():
    return [(answer.trip, answer.result.route) for answer in solve_pairs(NETWORK, zones=ZONES)]


def routes(answers):
    return [(answer.trip, answer.result.route) for answer in answers]


def stored_places(job):
    """The trips in each stored file of answers. A driver that is killed as it writes leaves one without its record."""
    place = StoredJob.open(job.id, job.store).place
    names = [f"answers/{name}" for name in (place / "answers").names()]
    files = [read_document(place, name) for name in names if (place / name / "document.json").read() is not None]
    return [trip for file in files for trip in file["places"].tolist()]


def test_the_network_is_sent_once_and_no_trip_is_lost_with_the_workers(cluster, monkeypatch):
    sent, scatter = [], cluster.client.scatter
    monkeypatch.setattr(cluster.client, "scatter", lambda data, **options: sent.append(1) or scatter(data, **options))
    monkeypatch.setattr("pierra_dist.cluster.batches._LARGEST_BATCH", 2)
    monkeypatch.setattr("pierra_dist.cluster.batches._HELD_PER_THREAD", 2)
    answers = solve_pairs(NETWORK, zones=ZONES, client=cluster.client)
    found = [next(answers) for _ in range(8)]
    assert len(sent) == 1
    kill(cluster.live_workers()[0])
    found += [next(answers) for _ in range(8)]
    kill(cluster.live_workers()[0])
    cluster.add_worker()
    found += answers
    assert routes(found) == expected()
    assert verify(found[-1].result).cost == pytest.approx(found[-1].result.cost)


def test_a_trip_that_kills_its_workers_gets_an_error_and_the_rest_go_on(cluster, monkeypatch):
    class Deadly(PreparedNetwork):
        def __reduce__(self):
            return Deadly, (self.problem,)

        def answer(self, problem, *more, **keywords):
            if problem.feasible.ends == deadly_ends:
                os.kill(os.getpid(), signal.SIGKILL)
            return super().answer(problem, *more, **keywords)

    deadly_ends = NETWORK.feasible.between(0, 5).ends
    monkeypatch.setattr("pierra_dist.cluster.batches._MOST_ATTEMPTS", 1)
    with ThreadPoolExecutor(1) as pool:
        answers = pool.submit(list, solve_pairs(Deadly(NETWORK), [(0, 15), (0, 5), (0, 10)], client=cluster.client))
        until(lambda: answers.done() or (not cluster.live_workers() and cluster.add_worker()), "the answers")
    first, second, third = answers.result()
    assert (first.result.status, third.result.status) == ("optimal", "optimal")
    assert "every worker that took this trip died" in str(second.error)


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


def test_a_matrix_outlives_its_driver_and_damage_and_repeats_no_finished_trip(cluster, pierra, store, tmp_path):
    gate, last_target = tmp_path / "gate", str(ZONES[-1])

    def hold_back_the_last_trips():
        answer = Survey.answer

        def held(self, trip, cancelled):
            while trip.target == last_target and gate.exists():
                time.sleep(0.05)
            return answer(self, trip, cancelled)

        Survey.answer = held

    gate.touch()
    cluster.client.run(hold_back_the_last_trips)
    job = submit(NETWORK, zones=ZONES, client=cluster.client, store=store, checkpoint_every=0)
    until(lambda: job.status().answered >= 5, "some answers")
    kill(next(worker for worker in cluster.workers if worker.pid == StoredJob.open(job.id, store).record().pid))
    gate.unlink()
    assert routes(job.answers(timeout=PATIENCE)) == expected()
    assert sorted(stored_places(job)) == list(range(30))

    shutil.rmtree(max((store / job.id / "answers").iterdir()))
    assert "missing or damaged; resume" in pierra("result", job.id, status=1)
    assert [line["route"] for line in pierra("resume", job.id, "--json")] == [route for _, route in expected()]
    assert sorted(stored_places(job)) == list(range(30))


def test_a_resumed_job_takes_up_only_the_trips_that_are_not_within_its_gap(store):
    rough = list(solve_pairs(NETWORK, zones=ZONES, store=store, gap=0.5, compiled_search=False))
    job = Job(rough[0].result.job, store).resume(gap=1e-4)
    still_open = [place for place, answer in enumerate(rough) if answer.result.gap > 1e-4]
    assert 0 < len(still_open) < len(rough)
    assert stored_places(job)[len(rough) :] == still_open
    assert routes(job.answers()) == expected()
    assert all(answer.result.gap <= 1e-4 for answer in job.answers())
