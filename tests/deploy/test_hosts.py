"""The real thing: hosts that share no folder, joined by TLS, with their jobs on S3."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from pierra_dist import grid_problem, solve
from tests.deploy.network import ROOT, START, hosts

SCHEDULER = "tls://scheduler:8786"
WORKERS = ("worker1", "worker2")
S3 = {
    "AWS_ENDPOINT_URL": "http://s3:9000",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_DEFAULT_REGION": "us-east-1",
}
CLIENT = {
    "PIERRA_STORE": "s3://pierra/jobs",
    "DASK_SCHEDULER_ADDRESS": SCHEDULER,
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": "cluster.pem",
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": "cluster.pem",
}
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "4s"}
"""A lost host is then dropped after 4 s instead of 20 s, which spares the test some waiting."""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    pytest.importorskip("moto.server")
    folder = tmp_path_factory.mktemp("hosts")
    with hosts(["s3", "scheduler", *WORKERS, "laptop"], folder) as made:
        made.environment |= S3
        subprocess.run([ROOT / "workers" / "make-key.sh", folder / "cluster.pem"], check=True)
        for name in ("scheduler", *WORKERS, "laptop"):
            shutil.copy(folder / "cluster.pem", made[name].disk)
        made["s3"].start("moto_server", "--host", made["s3"].address, "--port", 9000)
        made["scheduler"].start(START, "scheduler", "--host", "scheduler", "--tls", "cluster.pem", **IMPATIENT)
        made["scheduler"].wait_for_log("Scheduler at")
        for name in WORKERS:
            made[name].start(START, "worker", SCHEDULER, "--tls", "cluster.pem", "--nworkers", 1, **IMPATIENT)
        made["s3"].wait_for_log("Running on")
        made["laptop"].run("python", "-c", "import s3fs; s3fs.S3FileSystem().mkdir('pierra')")
        for name in WORKERS:
            made[name].wait_for_log("Registered to")
        yield made


def test_only_the_tls_port_of_the_scheduler_faces_the_network(network):
    scheduler = network["scheduler"]
    assert scheduler.listening() == {f"{scheduler.address}:8786", "127.0.0.1:8787"}
    for name in WORKERS:
        outward = [place for place in network[name].listening() if not place.startswith("127.0.0.1:")]
        assert len(outward) == 2, "the worker and its nanny"
        assert all(f"tls://{place}" in network[name].log.read_text() for place in outward)


def test_a_worker_without_the_key_refuses_to_face_the_network(network):
    refused = network["laptop"].run(START, "worker", "scheduler:8786", check=False)
    assert refused.returncode == 2
    assert f"through {network['laptop'].address}: give --tls KEY" in refused.stderr


def test_a_client_with_another_key_is_refused(network):
    laptop = network["laptop"]
    laptop.run(ROOT / "workers" / "make-key.sh", "other.pem")
    other = {"DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": "other.pem"}
    connect = "from distributed import Client; Client(timeout=1)"
    assert laptop.run("python", "-c", connect, check=False, **CLIENT | other).returncode == 1
    network["scheduler"].wait_for_log("CERTIFICATE_VERIFY_FAILED")


_KEEP_BUSY = """
import ctypes, json, socket
from distributed import Client

def hold_the_interpreter():
    ctypes.PyDLL(None).sleep(4)

def patience(dask_worker):
    return dask_worker.batched_stream.comm.stream.socket.getsockopt(socket.SOL_TCP, socket.TCP_USER_TIMEOUT) / 1000

with Client() as client:
    before = client.nthreads()
    client.run(hold_the_interpreter)
    print(json.dumps([client.nthreads() == before, *client.run(patience).values()]))
"""


def test_busy_workers_are_not_taken_for_lost_ones(network):
    """Linux cuts a connection whose data stays unread for TCP_USER_TIMEOUT, even if the process lives."""
    assert json.loads(network["laptop"].run("python", "-c", _KEEP_BUSY, **CLIENT).stdout) == [True, 600, 600]


def test_a_job_survives_the_worker_that_drives_it_being_cut_off(network):
    def pierra(*arguments):
        return network["laptop"].run("pierra", *arguments, **CLIENT).stdout

    slowly = ("--no-screening", "--block-rows", 64, "--checkpoint-every", 1)
    network["laptop"].start("pierra", "submit", "--grid", 6, "--seed", 1, "--omega", 3, *slowly, **CLIENT)
    before = json.loads(network["laptop"].run("python", Path(__file__).with_name("watch.py"), **CLIENT).stdout)
    job = before["job"]
    (lost,) = [network[name] for name in WORKERS if f"//{network[name].address}:" in before["drivers"][0]]
    network.plug(lost, False)
    assert json.loads(pierra("status", job, "--json"))["state"] != "done", "the job ended too soon to be disturbed"

    result = json.loads(pierra("result", job, "--wait", "--json"))
    undisturbed = solve(grid_problem(6, seed=1, omega=3))
    assert result["status"] == "optimal"
    assert result["cost"] == pytest.approx(undisturbed.cost, rel=1e-4)
    assert before["lower_bound"] <= result["lower_bound"] <= undisturbed.cost
    assert result["iterations"] > before["checkpoint_iterations"] > 0

    network.plug(lost, True)  # its driver may still believe that the job is its own
    pierra("verify", job)
    assert json.loads(pierra("result", job, "--json")) == result
