"""Run on a client's host: wait for a job with a checkpoint of its SDP, and print its status and who drives it."""

import json
import time

from pierra_dist.store.jobs import StoredJob

if __name__ == "__main__":
    while not (jobs := list(StoredJob.every(None))):
        time.sleep(0.1)
    while (record := jobs[0].record()).state in ("queued", "running") and not record.checkpoint_iterations:
        time.sleep(0.05)
    print(json.dumps(record.status(jobs[0].id) | {"drivers": record.workers[:1]}))
