"""A cluster that speaks TLS, and keeps its jobs in S3: a moto server on loopback."""

import datetime
import os

import boto3
import dask
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, Security
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem
from werkzeug import Request, Response

from pierra_dist import Job, PierraError, solve, verify
from pierra_dist.store.base.places import StoreError, open_store
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.leases import Superseded, Turn, describe
from tests.jobs.processes import GRID, Cluster, assert_optimal, problem
from tests.waiting import PATIENCE

KEYS = {"AWS_ACCESS_KEY_ID": "dummy-key-id", "AWS_SECRET_ACCESS_KEY": "dummy-secret-key"}


@pytest.fixture(scope="module")
def server():
    started = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    started.start()
    yield started
    started.stop()


@pytest.fixture
def intercept(server, s3, monkeypatch):
    """Lets a test answer some requests as other servers do. Its function returns a status and a body, or None."""

    def install(answer):
        moto = server._server.app

        def application(environ, start_response):
            if (own := answer(request := Request(environ))) is None:
                return moto(environ, start_response)
            request.get_data()
            return Response(own[1], own[0], mimetype="application/xml")(environ, start_response)

        monkeypatch.setattr(server._server, "app", application)

    return install


@pytest.fixture(scope="module")
def s3(server):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }
        for name, value in (KEYS | settings).items():
            patch.setenv(name, value)
        S3FileSystem.clear_instance_cache()
        client = boto3.Session().client("s3")
        client.create_bucket(Bucket="bucket")
        yield client
    S3FileSystem.clear_instance_cache()


def objects(s3, prefix):
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket="bucket", Prefix=prefix)
    return [entry["Key"] for page in pages for entry in page.get("Contents", [])]


def tls_settings(file):
    """Dask's own settings, for a new key with a certificate that it signs itself."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(secret + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    files = ["ca-file", "scheduler.cert", "worker.cert", "client.cert"]
    return {f"distributed.comm.tls.{name}": str(file) for name in files} | {"distributed.comm.require-encryption": True}


def test_a_job_runs_and_resumes_over_tls_with_its_blocks_in_s3(s3, pierra, tmp_path, caplog):
    url, settings = "s3://bucket/team/jobs", tls_settings(tmp_path / "cluster.pem")
    environment = {"DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(settings[key]) for key in settings}
    with dask.config.set(settings), Cluster(tmp_path, 1, environment=environment, security=Security()) as cluster:
        assert cluster.address.startswith("tls://127.0.0.1:")
        flags = ["--block-rows", 25, "--max-iterations", 10, "--store", url]
        job = Job(pierra("submit", *GRID, "--scheduler", cluster.address, *flags).strip(), url)
        assert job.result(timeout=PATIENCE).iterations == 10
        result = job.resume(client=cluster.client, max_iterations=20).result(timeout=PATIENCE)
        with dask.config.set(tls_settings(tmp_path / "stranger.pem")), pytest.raises(Exception, match=r"TLS|SSL|Timed"):
            Client(cluster.address, timeout=1, set_as_default=False)
    assert result.iterations == 20
    assert verify(job).lower_bound == pytest.approx(result.lower_bound)

    stored = b"".join(s3.get_object(Bucket="bucket", Key=key)["Body"].read() for key in objects(s3, "team/"))
    said = cluster.logs() + caplog.text + str(result.to_dict()) + str(job.status())
    assert not any(secret in said or secret.encode() in stored for secret in KEYS.values())


def test_jobs_in_s3_are_checked_fenced_and_deleted_one_by_one(s3, pierra):
    url = "s3://bucket/jobs"
    job = Job(solve(problem(), store=url, block_rows=25, max_iterations=20).job, url)
    s3.put_object(Bucket="bucket", Key=f"jobs/{job.id}-notes/keep.txt", Body=b"")
    assert [status["job"] for status in pierra("jobs", "--json", "--store", url)] == [job.id]

    stored = StoredJob.open(job.id, url)
    record = stored.record()
    Turn(stored, record)
    with pytest.raises(Superseded):
        Turn(stored, record)

    s3.delete_object(Bucket="bucket", Key=max(key for key in objects(s3, f"jobs/{job.id}/blocks") if "/c." in key))
    assert_optimal(job.resume().result())
    job.delete()
    assert objects(s3, "jobs/") == [f"jobs/{job.id}-notes/keep.txt"]


def test_errors_name_the_store_and_no_credentials(s3):
    with pytest.raises(PierraError, match=r"cannot write to the store s3://absent/jobs: .*bucket does not exist"):
        solve(problem(), store="s3://absent/jobs")
    complaint = OSError(f"{KEYS['AWS_ACCESS_KEY_ID']} is refused by http://me:hunter2@127.0.0.1")
    assert describe(complaint) == "OSError: *** is refused by http://***@127.0.0.1"


def refusal(code):
    return f"<Error><Key>any</Key><Code>{code}</Code><Message>{code}, says the server</Message></Error>"


@pytest.mark.parametrize(("status", "code"), [(412, "PreconditionFailed"), (409, "ConditionalRequestConflict")])
def test_a_lost_race_is_recognised_in_any_servers_wording(intercept, status, code):
    file = open_store("s3://bucket/races") / code
    assert file.create(b"first")
    intercept(lambda request: (status, refusal(code)) if "If-None-Match" in request.headers else None)
    assert not file.create(b"second")
    assert file.create(b"first"), "a repeated request finds its own file"
    assert file.read() == b"first"


def test_a_conflict_with_a_write_that_then_fails_is_tried_again(intercept):
    answers = iter([(409, refusal("ConditionalRequestConflict"))] * 2 + [None, (403, refusal("AccessDenied"))])
    intercept(lambda request: next(answers) if request.method == "PUT" else None)
    file = open_store("s3://bucket/races") / "retried"
    assert file.create(b"mine")
    assert file.read() == b"mine"
    with pytest.raises(StoreError, match="AccessDenied"):
        file.create(b"a refusal is no lost race")


def test_a_refused_deletion_is_reported_and_leaves_the_job_listed(s3, intercept, pierra):
    url = "s3://bucket/locked"
    job = solve(problem(), store=url, max_iterations=0).job

    def refuse(request):
        if "delete" in request.args:
            return 200, f"<DeleteResult>{refusal('AccessDenied')}</DeleteResult>"
        return (403, refusal("AccessDenied")) if request.method == "DELETE" else None

    intercept(refuse)
    assert "AccessDenied" in pierra("delete", job, "--store", url, status=1)
    assert [status["job"] for status in pierra("jobs", "--json", "--store", url)] == [job]
