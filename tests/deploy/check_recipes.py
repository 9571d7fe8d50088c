"""The recipes in deploy/: each is read by its own tool, and its commands run on hosts made of network namespaces.

These need the dependency group `recipes` and some minutes, so .ci/recipes runs them, and a plain `pytest` does not.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import jsonschema
import kubernetes_validate
import pytest
import yaml
from dask_kubernetes import operator
from dask_kubernetes.operator.controller import controller

from tests.deploy.network import ROOT, hosts
from tests.waiting import until

DEPLOY = ROOT / "deploy"
JOB = ("--grid", 5, "--omega", 3, "--block-rows", 32)


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The Dockerfile's COPY lines and its `pip install`, carried out in a folder and a new environment."""
    folder, recipe = tmp_path_factory.mktemp("image"), (DEPLOY / "Dockerfile").read_text()
    for *sources, target in map(str.split, re.findall(r"^COPY (.*)", recipe, re.MULTILINE)):
        for source in sources:
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, folder / target)
    (installing,) = re.findall(r"^RUN (pip install .*)", recipe, re.MULTILINE)
    output("uv", "venv", "--quiet", "--python", sys.executable, folder / "venv")
    cached = "uv " + installing.replace("--no-cache-dir", "--quiet")
    output("sh", "-ec", cached, cwd=folder, env=os.environ | {"VIRTUAL_ENV": str(folder / "venv")})
    return folder


@pytest.fixture
def containers(image, tmp_path):
    """Hosts that have the image's programs."""
    with hosts(["scheduler", "worker1", "worker2", "client"], tmp_path) as network:
        network.environment["PATH"] = f"{image}/venv/bin:{os.environ['PATH']}"
        yield network


def outside(command, image):
    return [word.replace("/opt/pierra", str(image)) for word in command]


def require_a_certified_job(host, *problem, **environment):
    job = host.run("pierra", "submit", *problem, **environment).stdout.strip()
    result = json.loads(host.run("pierra", "result", job, "--wait", "--json", **environment).stdout)
    assert result["status"] == "optimal"
    assert result["iterations"] > 0
    host.run("pierra", "verify", job, **environment)


def test_the_dockerfile_and_the_scripts_pass_their_linters():
    output("hadolint", DEPLOY / "Dockerfile")
    output("shellcheck", *ROOT.glob("workers/*.sh"), *ROOT.glob("tests/deploy/slurm/*"))
    assert re.findall(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[-1] == "1000:1000"


@pytest.fixture
def compose():
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            usage = subprocess.run([*command, "config", "--help"], capture_output=True, text=True).stdout
            if "--format" in usage:
                return command
    pytest.skip("needs Docker Compose 2 or later, or micromamba for .ci/recipes to install it")


def test_compose(compose, image, containers, tmp_path):
    reading = (*compose, "--file", DEPLOY / "compose.yaml", "--profile", "client", "config", "--format", "json")
    services = json.loads(output(*reading))["services"]
    published = [(port["host_ip"], port["target"]) for each in services.values() for port in each.get("ports", [])]
    assert published == [("127.0.0.1", 8787)]
    store = services["client"]["environment"]["PIERRA_STORE"]
    assert all(("jobs", store) in [(v["source"], v["target"]) for v in each["volumes"]] for each in services.values())

    containers["scheduler"].start(*outside(services["scheduler"]["command"], image))
    containers["scheduler"].wait_for_log("Scheduler at")
    containers["scheduler"].run(*services["scheduler"]["healthcheck"]["test"][1:])
    for replica in range(services["worker"]["deploy"]["replicas"]):
        containers[f"worker{replica + 1}"].start(*outside(services["worker"]["command"], image))
    containers["scheduler"].wait_for_log("Register worker", times=2)
    environment = services["client"]["environment"] | {"PIERRA_STORE": tmp_path / "volume"}
    require_a_certified_job(containers["client"], *JOB, **environment)


def closed(schema):
    """Kubernetes drops the fields that a schema does not name, so here they are errors."""
    if not isinstance(schema, dict):
        return schema
    return {key: closed(part) for key, part in schema.items()} | (
        {"additionalProperties": False} if "properties" in schema else {}
    )


def launch(host, deployment, image, secret):
    """Start a pod's container as the kubelet would, and return its environment."""
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert container["envFrom"] == [{"secretRef": {"name": "pierra-store"}}]
    environment = dict(secret)

    def expanded(text):
        return re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], text)

    for variable in container["env"]:
        is_address = variable.get("valueFrom") == {"fieldRef": {"fieldPath": "status.podIP"}}
        environment[variable["name"]] = host.address if is_address else expanded(variable["value"])
    host.start(*outside(map(expanded, container["args"]), image), **environment)
    return environment


def test_kubernetes(image, containers, tmp_path):
    cluster, policy = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    with open(f"{operator.__path__[0]}/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml") as definition:
        (version,) = yaml.safe_load(definition)["spec"]["versions"]
    name, spec = cluster["metadata"]["name"], cluster["spec"]
    jsonschema.validate(spec, closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))

    scheduler = controller.build_scheduler_deployment_spec(name, spec["scheduler"]["spec"], {}, {})
    service = controller.build_scheduler_service_spec(name, spec["scheduler"]["service"], {}, {})
    workers = [
        controller.build_worker_deployment_spec(name, "default", name, str(replica), spec["worker"]["spec"], {}, {})
        for replica in range(spec["worker"]["replicas"])
    ]
    for resource in (policy, scheduler, service, *workers):
        kubernetes_validate.validate(resource, "1.37", strict=True)
    assert service["spec"]["selector"].items() <= scheduler["metadata"]["labels"].items()
    guarded = policy["spec"]["podSelector"]["matchLabels"].items()
    assert all(guarded <= pod["metadata"]["labels"].items() for pod in (scheduler, *workers))

    head, secret = containers["scheduler"], {"PIERRA_STORE": str(tmp_path / "store")}
    containers.alias(head, f"{service['metadata']['name']}.default.svc.cluster.local")
    environment = launch(head, scheduler, image, secret)
    for number, worker in enumerate(workers, 1):
        launch(containers[f"worker{number}"], worker, image, secret)
    head.wait_for_log("Register worker", times=2)
    probe = f"from urllib.request import urlopen; urlopen('http://{head.address}:8787/health')"
    containers["client"].run("python", "-c", probe)
    require_a_certified_job(head, *JOB, **environment)


def test_slurm_replaces_a_retired_worker_and_the_job_goes_on(tmp_path):
    key, queue = tmp_path / "cluster.pem", tmp_path / "queue"
    output(ROOT / "workers" / "make-key.sh", key)
    queue.mkdir()
    with hosts(["login"], tmp_path) as network:
        login = network["login"]
        network.environment["PATH"] = f"{ROOT}/tests/deploy/slurm:{network.environment['PATH']}"
        options = f"--tls {key} --interface eth0 --jobs 1 --cores 2 --memory 4GiB --walltime 90s --logs {tmp_path}"
        starting = f"cd {shlex.quote(str(ROOT))} && exec python -m deploy.slurm {options}"
        recipe = login.start("sh", "-c", starting, QUEUE=queue)
        login.wait_for_log(f"tls://{login.address}:8786")
        login.wait_for_log("Registered to")
        assert not [place for place in login.listening() if not place.startswith(("127.0.0.1:", f"{login.address}:"))]
        network.environment |= {
            "DASK_SCHEDULER_ADDRESS": "tls://login:8786",
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": key,
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": key,
        }
        endless = ("--grid", 12, "--omega", 20, "--gap", 0, "--block-rows", 64, "--checkpoint-every", 1)
        job = login.run("pierra", "submit", *endless).stdout.strip()

        def status():
            return json.loads(login.run("pierra", "status", job, "--json").stdout)

        until(lambda: status()["checkpoint_iterations"], "the job has a checkpoint")
        login.wait_for_log("Registered to", times=login.log.read_text().count("Registered to") + 1)
        before = status()
        until(lambda: status()["checkpoint_iterations"] > before["checkpoint_iterations"], "the job goes on")
        assert "worker-lifetime-reached" in login.log.read_text()
        login.run("pierra", "cancel", job)
        login.run("pierra", "verify", job)
        recipe.terminate()
        assert recipe.wait(60) == 0
    assert not list(queue.iterdir()), "a SLURM job was left behind"
