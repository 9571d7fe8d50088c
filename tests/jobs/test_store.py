"""Documents, and the right to write a job."""

import errno
import io
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import zarr

from pierra_dist import InputError, Job, PierraError, solve
from pierra_dist.store.base.documents import OnDemand, read_document, seal, write_document
from pierra_dist.store.base.places import DamagedError, open_store
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.leases import Superseded, Turn
from pierra_dist.store.status import LEASE_SECONDS
from tests.jobs.processes import assert_optimal, optimum, problem


def test_a_document_comes_back_as_it_was_and_any_zarr_reader_opens_it(store):
    matrix = np.random.default_rng(0).normal(size=(600, 600))
    matrix[:400] = 0
    plain = {"text": "Köln <b>", "list": [1, 2.5, None, True], "infinite": -math.inf, "lookalike": {"$float": "inf"}}
    arrays = {"empty": np.empty((0, 3)), "mask": np.array([True, False]), "large": matrix}
    write_document(open_store(store), "it", plain | arrays | {"lazy": OnDemand(matrix)})
    back = read_document(open_store(store), "it")
    assert {key: back[key] for key in plain} == plain
    for key, array in arrays.items():
        np.testing.assert_array_equal(back[key], array, strict=True)
    np.testing.assert_array_equal(back["lazy"][[599, 3]], matrix[[599, 3]])
    np.testing.assert_array_equal(zarr.open_group(store / "it", mode="r")["array-1"][:], matrix)

    (store / "it/array-2/c.0.0").unlink()
    with pytest.raises(DamagedError, match="is missing"):
        back["lazy"][:1]


def test_only_plain_data_is_stored(store):
    for value in (object(), np.array([object()])):
        with pytest.raises(TypeError, match="cannot be stored"):
            write_document(open_store(store), "it", {"value": value})


def test_a_later_format_is_named_and_not_taken_for_damage(unfinished):
    job = StoredJob.open(unfinished.id, unfinished.store)
    job.turn_file(job.record().turn + 1).write(seal({}, format=3))
    with pytest.raises(PierraError, match="store format 3, but this release reads up to 2"):
        unfinished.status()


@pytest.mark.parametrize("call", ["open", "listdir", "link", "replace", "unlink"])
def test_a_stale_handle_on_nfs_is_tried_again(store, monkeypatch, call):
    module, calls = io if call == "open" else os, count()
    sound = getattr(module, call)

    def every_third_is_stale(*arguments, **options):
        if next(calls) % 3 == 0:
            raise OSError(errno.ESTALE, "Stale file handle")
        return sound(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(module, call, every_third_is_stale)
        job = Job(solve(problem(), store=store).job, store)
        assert job.resume().result().route == optimum().route
        job.delete()
    assert next(calls) >= 3
    assert not list(store.glob("[!.]*"))


@pytest.mark.parametrize("hard_links", [True, False])
def test_of_many_who_take_a_turn_at_once_one_gets_it(unfinished, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    def attempt(_):
        with suppress(Superseded):
            return Turn(job, record)

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    job = StoredJob.open(unfinished.id, unfinished.store)
    with ThreadPoolExecutor(8) as pool:
        for _ in range(10):
            record = job.record()
            assert sum(turn is not None for turn in pool.map(attempt, range(8))) == 1
            assert job.record().turn == record.turn + 1


def test_a_driver_that_was_replaced_writes_nothing_more(store):
    def files():
        return {file: file.read_bytes() for file in store.rglob("*") if file.is_file() and file.parent.name != "turns"}

    def take_over(now):
        if now.iterations == 20 and not left:
            (job,) = StoredJob.every(store)
            Turn(job, job.record(), state="interrupted")
            left.update(files())

    left = {}
    with pytest.raises(Superseded, match="taken over"):
        solve(problem(), store=store, block_rows=25, checkpoint_every=0, callback=take_over)
    assert files() == left
    (job,) = StoredJob.every(store)
    assert job.record().state == "interrupted"
    assert_optimal(Job(job.id, store).resume().result())


def test_a_driver_does_not_bring_back_a_deleted_job(unfinished, store):
    job = StoredJob.open(unfinished.id, store)
    journal = StoreJournal(Turn(job, job.record()))
    state = journal.latest()
    job.delete()
    with pytest.raises(Superseded):
        journal.commit(state)
    assert list(store.iterdir()) == []


def test_a_driver_on_another_host_is_believed_until_its_lease_ends(unfinished):
    job = StoredJob.open(unfinished.id, unfinished.store)
    Turn(job, job.record(), state="running", host="elsewhere")
    assert unfinished.status().state == "running"
    Turn(job, job.record(), host="elsewhere", heartbeat=time.time() - LEASE_SECONDS - 1)
    assert unfinished.status().state == "interrupted"


def test_a_passing_outage_interrupts_a_job_and_does_not_cancel_it(unfinished):
    job, signs_of_life = StoredJob.open(unfinished.id, unfinished.store), [True, False]
    turn = Turn(job, replace(job.record(), state="running"), lambda: signs_of_life.pop() if signs_of_life else True)
    assert turn.must_stop()
    with pytest.raises(PierraError, match="interrupted"), turn:
        turn.require_alive()
    assert unfinished.status().state == "interrupted"


@pytest.mark.parametrize("url", ["s3://me:hunter2@bucket/jobs", "s3://bucket/jobs?key=hunter2", "ftp://me:hunter2@x/y"])
def test_a_url_with_credentials_is_refused_without_repeating_them(url):
    with pytest.raises(InputError) as refusal:
        open_store(url)
    assert "hunter2" not in str(refusal.value)
