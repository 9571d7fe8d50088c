"""Write the two jobs by which a store format is pinned: python -m tests.service.make_format ARCHIVE.zip.

Run it once for each new format. An archive that has been released is never written again.
"""

import sys
import tempfile
import zipfile
from dataclasses import asdict, replace
from pathlib import Path

from pierra_dist import grid_problem, solve
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.records import read_record, seal
from pierra_dist.store.status import JobRecord


def die_after_a_checkpoint(progress):
    if progress.iterations > 20:
        raise SystemExit


def add_job(archive, name, callback):
    with tempfile.TemporaryDirectory() as store:
        try:
            solve(grid_problem(4, seed=2, omega=10), store=store, block_rows=25, checkpoint_every=0, callback=callback)
        except SystemExit:
            assert callback is not None
        (job,) = StoredJob.every(store)
        for file in (job.landmark, *map(job.turn_file, job.turns())):
            record = JobRecord(**read_record(file))
            state = "running" if record.state == "interrupted" else record.state  # as SIGKILL leaves it
            file.write(seal(asdict(replace(record, state=state, host="a host", pid=1, heartbeat=0.0))))
        folder = Path(str(job.place))
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.writestr(f"{name}/{path.relative_to(folder).as_posix()}", path.read_bytes())


if __name__ == "__main__":
    with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as written:
        add_job(written, "finished", None)
        add_job(written, "unfinished", die_after_a_checkpoint)
