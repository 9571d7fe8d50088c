"""The queue's rules, on simulated clusters."""

import random

import pytest

from pierra_dist.cluster.queue.admission import Admission, Need, Room, Ticket

WIDE = Need(members=99, spread=10)


def cluster(*rooms):
    admission = Admission()
    admission.rooms = admission.present = admission.prospect = {f"w{n}": Room(*room) for n, room in enumerate(rooms)}
    return admission


def arrive(admission, need=Need(), priority=0):  # noqa: B008
    arrival = max((ticket.arrival for ticket in (*admission.waiting, *admission.running)), default=0) + 1
    admission.add(ticket := Ticket(priority, arrival, need))
    return ticket


def started(admission, need=Need(), priority=0):  # noqa: B008
    ticket = arrive(admission, need, priority)
    assert list(admission.admit()) == [ticket]
    return ticket


@pytest.mark.parametrize("seed", range(30))
def test_no_worker_is_overbooked_and_every_job_ends(seed):
    draw = random.Random(seed)
    admission = cluster(*((draw.randint(1, 3), draw.choice([100, 300])) for _ in range(draw.randint(1, 5))))

    def some_need():
        wide = Need(draw.randint(1, 9), draw.randint(0, 700))
        return draw.choice([Need(), Need(), Need(own=draw.randint(1, 350)), wide])

    for step in range(2000):
        if step < 100 and draw.random() < 0.7:
            arrive(admission, some_need(), draw.choice([0, 0, 1]))
        list(admission.admit())
        for worker, room in admission.rooms.items():
            held = [ticket.grant.held.get(worker, Room(0, 0)) for ticket in admission.running]
            assert sum(each.threads for each in held) <= room.threads
            assert sum(each.memory for each in held) <= room.memory
        if not admission.running:
            assert not admission.waiting
            continue
        ticket = draw.choice(sorted(admission.running, key=lambda ticket: ticket.rank))
        if draw.random() < 0.5:
            admission.remove(ticket)
        elif admission.could_ever_hold(ticket, need := some_need()) and admission.claim(ticket, need) is None:
            admission.add(ticket)
    assert not admission.running


def test_small_jobs_fill_the_gaps_but_do_not_starve_a_large_one():
    admission = cluster((1, 100), (1, 100))
    earlier, large = started(admission), arrive(admission, Need(2, 180))
    passing = started(admission)
    later = arrive(admission)
    admission.remove(earlier)
    assert (list(admission.admit()), admission.blocker) == ([], large)
    admission.remove(passing)
    assert list(admission.admit()) == [large]
    admission.remove(large)
    assert list(admission.admit()) == [later]


def test_two_wide_jobs_end_up_with_half_of_the_threads_each():
    admission = cluster(*[(2, 100)] * 4)
    first = started(admission)
    assert len(admission.claim(first, WIDE).crew) == 8
    arrive(admission)
    assert len(admission.claim(first, WIDE).crew) == 7
    (second,) = admission.admit()
    assert [len(admission.claim(job, WIDE).crew) for job in (second, first, second, first)] == [1, 4, 4, 4]


@pytest.mark.parametrize(("need", "priority"), [(Need(), -1), (Need(4, 350), 0)], ids=["less urgent", "too large"])
def test_nothing_is_given_back_for_a_job_that_would_not_start(need, priority):
    admission = cluster(*[(1, 100)] * 4)
    admission.claim(first := started(admission), Need(4, 150))
    arrive(admission, need, priority)
    assert len(admission.offer(first, Need(4, 150)).crew) == 4


def test_a_job_keeps_the_workers_that_its_matrix_needs():
    admission = cluster(*[(1, 100)] * 4)
    admission.claim(large := started(admission), Need(4, 250))
    for _ in range(9):
        arrive(admission)
    assert len(admission.claim(large, Need(4, 250)).crew) == 3
    assert len(list(admission.admit())) == 1
