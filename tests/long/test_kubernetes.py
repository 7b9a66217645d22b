"""The manifests on a real API server, and their containers in Docker. No kubelet runs, and so no pod."""

import json
import os
import re
import secrets
import shutil
import subprocess
import tempfile
from collections import Counter
from contextlib import ExitStack
from itertools import count

import pytest

from peerd.lab.roles import standing_seat
from tests.support.compose import has_engine, output
from tests.support.ports import reserved_address
from tests.support.postgres import Postgres
from tests.support.releases import ROOT
from tests.support.waiting import wait_until

PROGRAMS = "etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl"
pytestmark = pytest.mark.skipif(not all(map(shutil.which, PROGRAMS)), reason=f"needs {', '.join(PROGRAMS)}")
MANIFESTS, NAME, PEERS = ROOT / "deploy/kubernetes", "peerd-test-pods", 10
READ_THE_VIEW = (
    "import urllib.request as u; print(u.urlopen('http://127.0.0.1:7401/v1/testbed').read().decode())"
)


@pytest.fixture
def kubectl(tmp_path):
    """For an API server on loopback, with the controllers that make pods."""

    def start(*command):
        with (tmp_path / f"{command[0]}.log").open("wb") as log:
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log))
        stack.callback(process.kill)

    def kubectl(*arguments):
        return output("kubectl", config, f"--cache-dir={tmp_path}", *arguments)

    def is_ready():
        return not subprocess.run(["kubectl", config, "get", "--raw=/readyz"], capture_output=True).returncode

    config, token = f"--kubeconfig={tmp_path}/config", secrets.token_hex()
    (tmp_path / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    output("openssl", "genrsa", "-out", "accounts.key", "2048", folder=tmp_path)
    with ExitStack() as stack:
        store, among_stores, api = (reserved_address(stack) for _ in range(3))
        urls = f"--listen-client-urls=http://{store}", f"--advertise-client-urls=http://{store}"
        start("etcd", *urls, f"--listen-peer-urls=http://{among_stores}")
        start(
            *("kube-apiserver", f"--etcd-servers=http://{store}", f"--secure-port={api.partition(':')[2]}"),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--cert-dir=.", "--token-auth-file=tokens.csv", "--authorization-mode=RBAC"),
            *("--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key"),
            f"--service-account-issuer=https://{api}",
        )
        wait_until((certificate := tmp_path / "apiserver.crt").exists, 120)
        kubectl(
            "config", "set-cluster", "it", f"--server=https://{api}", f"--certificate-authority={certificate}"
        )
        kubectl("config", "set-credentials", "it", f"--token={token}")
        kubectl("config", "set-context", "it", "--cluster=it", "--user=it")
        kubectl("config", "use-context", "it")
        wait_until(is_ready, 120, pause=1)
        controllers = "--controllers=statefulset,deployment,replicaset,serviceaccount"
        start("kube-controller-manager", config, controllers, "--leader-elect=false", "--secure-port=0")
        yield kubectl


def pods_of_the_testbed(kubectl, peers):
    """And its settings. The pods are admitted under the namespace's `restricted` policy."""

    def items(kind):
        return json.loads(kubectl("-n", "peerd-testbed", "get", kind, "-o", "json"))["items"]

    kubectl("apply", "--validate=strict", "--warnings-as-errors", "-k", MANIFESTS / "testbed")
    wait_until(lambda: len(items("pods")) == 101, 120, pause=2)
    kubectl("-n", "peerd-testbed", "scale", "statefulset", "peer", f"--replicas={peers}")
    wait_until(lambda: len(items("pods")) == peers + 1, 120, pause=2)
    return items("pods"), items("configmaps")[0]["data"]


def pods_of_a_network(kubectl):
    kubectl("apply", "--validate=strict", "--warnings-as-errors", "-f", MANIFESTS)
    wait_until(lambda: len(kubectl("get", "pods", "-o", "name").split()) == 13, 120, pause=1)
    return json.loads(kubectl("get", "pods", "-o", "json"))["items"]


def test_the_api_server_accepts_the_manifests_and_makes_their_pods(kubectl):
    assert len(pods_of_a_network(kubectl)) == 13
    pods, settings = pods_of_the_testbed(kubectl, 120)
    assert "peer-119" in {pod["metadata"]["name"] for pod in pods} and settings["PEERD_SCHEME"] == "robust"


def docker_flags(pod, address, settings, secret):
    """What a kubelet would make of the pod, as flags of `docker run`. `secret` has a file for each key."""

    def value_of(source):
        if key := source.get("secretKeyRef"):
            return (secret / key["key"]).read_text()
        return fields[source["fieldRef"]["fieldPath"]]

    def mounted(mount):
        volume = next(each for each in spec["volumes"] if each["name"] == mount["name"])
        if "secret" not in volume:
            os.chown(folder := tempfile.mkdtemp(dir=secret.parent), 0, user["fsGroup"])
            os.chmod(folder, 0o2770)
            return f"--volume={folder}:{mount['mountPath']}"
        (item,) = volume["secret"]["items"]
        os.chown(file := secret / item["key"], 0, user["fsGroup"])
        file.chmod(volume["secret"]["defaultMode"])
        return f"--volume={file}:{mount['mountPath']}/{item['path']}:ro"

    spec, (container,) = pod["spec"], pod["spec"]["containers"]
    user, own = spec["securityContext"], container["securityContext"]
    labels = pod["metadata"]["labels"].items()
    fields = {"status.podIP": address} | {f"metadata.labels['{name}']": value for name, value in labels}
    env = settings | {
        each["name"]: each.get("value") or value_of(each["valueFrom"]) for each in container["env"]
    }
    program, *words = (
        re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], word)
        for word in container.get("command", ["peerd"]) + container["args"]
    )
    return [
        *([f"--user={user['runAsUser']}:{user['runAsGroup']}"] if "runAsUser" in user else []),
        f"--read-only={own['readOnlyRootFilesystem']}",
        f"--security-opt=no-new-privileges:{not own['allowPrivilegeEscalation']}",
        *(f"--cap-drop={each}" for each in own["capabilities"]["drop"]),
        *map(mounted, container.get("volumeMounts", ())),
        *(f"--env={name}={value}" for name, value in env.items()),
        *(f"--ip={address}", "--no-healthcheck", f"--entrypoint={program}", NAME, *words),
    ]


@pytest.fixture
def run_pod(tmp_path):
    """Runs a pod's container on a network that leads nowhere. Its alias stands for its Service."""

    def run_pod(pod, name, *flags, **settings):
        address = f"10.213.0.{next(numbers)}"
        stack.callback(output, "docker", "rm", "-f", f"{NAME}-{name}")
        stack.callback(subprocess.run, ["docker", "logs", "--tail=5", f"{NAME}-{name}"])
        place = f"--name={NAME}-{name}", f"--network={NAME}", *flags
        output("docker", "run", "-d", *place, *docker_flags(pod, address, settings, tmp_path / "secret"))

    if not has_engine():
        pytest.skip("no Docker engine is running")
    base = ["--build-arg=BASE_IMAGE"] if "BASE_IMAGE" in os.environ else []
    output("docker", "build", "-f", "deploy/Dockerfile", *base, "-t", NAME, ".")
    numbers = count(10)
    with ExitStack() as stack:
        output("docker", "network", "create", "--internal", "--subnet=10.213.0.0/24", NAME)
        stack.callback(output, "docker", "network", "rm", NAME)
        yield run_pod


def inside(name, *command):
    """What the command prints, or nothing if it fails."""
    done = subprocess.run(["docker", "exec", f"{NAME}-{name}", *command], capture_output=True, text=True)
    return "" if done.returncode else done.stdout


def test_the_testbeds_containers_run_as_their_pods_say(kubectl, run_pod):
    def view():
        return json.loads(inside("peer-0", "python", "-c", READ_THE_VIEW) or "{}")

    pods, settings = pods_of_the_testbed(kubectl, PEERS)
    for pod in pods:
        name = re.sub("observer.*", "observer", pod["metadata"]["name"])
        run_pod(pod, name, f"--network-alias={name}", **settings)
    wait_until(lambda: view().get("downloads", 0) >= 200, 180, pause=4)
    seen = view()
    print(f"{seen['peers']} peers: {seen['polluted']:.1%} polluted, and {seen['blind']:.1%} by random")
    cast = Counter(standing_seat(place)[0] for place in range(PEERS))
    assert Counter(each["role"] for each in seen["load"]) == cast and seen["polluted"] < seen["blind"] / 2
    assert "http://127.0.0.1:7401" in inside("peer-0", "peerd", "ui")


def test_the_containers_of_peers_and_mediators_run_as_their_pods_say(kubectl, run_pod, tmp_path):
    """A PostgreSQL of the host stands in for the image that its manifest names."""
    (secret := tmp_path / "secret").mkdir()
    output("openssl", "genpkey", "-algorithm", "ed25519", "-out", secret / "mediator-key")
    for key in ("network-secret", "database-password"):
        (secret / key).write_text(secrets.token_hex())
    pods = {pod["metadata"]["name"]: pod for pod in pods_of_a_network(kubectl)}
    mediators = [name for name in pods if name.startswith("mediator")]
    with Postgres("127.0.0.1,10.213.0.1") as postgres:
        postgres.execute("CREATE DATABASE peerd")
        for name in mediators:
            flags = "--network-alias=mediator", "--add-host=postgres:10.213.0.1"
            run_pod(pods[name], name, *flags, PGPORT=postgres.port)
        for name in ("peer-0", "peer-1"):
            run_pod(pods[name], name, "--network-alias=peers")
        inside("peer-0", "sh", "-c", "echo la > /share/song.ogg")
        path = wait_until(lambda: inside("peer-1", "peerd", "get", "song.ogg", "--timeout=20"), 120, pause=2)
        assert inside("peer-1", "cat", path.strip()) == "la\n"
        for name in mediators:
            assert len(json.loads(inside(name, "peerd-mediator", "trust", "--json"))["items"]) == 2
