"""The manifests on a real API server, and their containers in Docker. No kubelet runs, and so no pod."""

import json
import os
import re
import secrets
import shutil
import subprocess
from collections import Counter
from contextlib import ExitStack

import pytest

from peerd.lab.roles import standing_seat
from tests.support.compose import has_engine, output
from tests.support.ports import reserved_address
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


def test_the_api_server_accepts_the_manifests_and_makes_their_pods(kubectl):
    kubectl("apply", "--validate=strict", "--warnings-as-errors", "-f", MANIFESTS)
    wait_until(lambda: len(kubectl("get", "pods", "-o", "name").split()) == 13, 120, pause=1)
    pods, settings = pods_of_the_testbed(kubectl, 120)
    assert "peer-119" in {pod["metadata"]["name"] for pod in pods} and settings["PEERD_SCHEME"] == "robust"


def docker_flags(pod, settings, address):
    """What a kubelet would make of the pod, as the flags of `docker run`."""
    spec, (container,) = pod["spec"], pod["spec"]["containers"]
    user, own = spec["securityContext"], container["securityContext"]
    labels = pod["metadata"]["labels"].items()
    fields = {"status.podIP": address} | {f"metadata.labels['{name}']": value for name, value in labels}
    env = settings | {
        each["name"]: each.get("value") or fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
        for each in container["env"]
    }
    program, *words = (
        re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], word)
        for word in container["command"] + container["args"]
    )
    assert all(volume["emptyDir"] == {} for volume in spec.get("volumes", ()))
    return [
        f"--user={user['runAsUser']}:{user['runAsGroup']}",
        f"--read-only={own['readOnlyRootFilesystem']}",
        f"--security-opt=no-new-privileges:{not own['allowPrivilegeEscalation']}",
        *(f"--cap-drop={each}" for each in own["capabilities"]["drop"]),
        *(
            f"--tmpfs={each['mountPath']}:uid={user['runAsUser']}"
            for each in container.get("volumeMounts", ())
        ),
        *(f"--env={name}={value}" for name, value in env.items()),
        *(f"--ip={address}", "--no-healthcheck", f"--entrypoint={program}", NAME, *words),
    ]


@pytest.mark.skipif(not has_engine(), reason="no Docker engine is running")
def test_the_testbeds_containers_run_as_their_pods_say(kubectl):
    def view():
        done = subprocess.run([*in_the_first, "python", "-c", READ_THE_VIEW], capture_output=True)
        return json.loads(done.stdout or "{}")

    pods, settings = pods_of_the_testbed(kubectl, PEERS)
    base = ["--build-arg=BASE_IMAGE"] if "BASE_IMAGE" in os.environ else []
    output("docker", "build", "-f", "deploy/Dockerfile", *base, "-t", NAME, ".")
    in_the_first = "docker", "exec", f"{NAME}-peer-0"
    with ExitStack() as stack:
        output("docker", "network", "create", "--internal", "--subnet=10.213.0.0/24", NAME)
        stack.callback(output, "docker", "network", "rm", NAME)
        for number, pod in enumerate(pods, 10):
            name = re.sub("observer.*", "observer", pod["metadata"]["name"])
            place = f"--name={NAME}-{name}", f"--network={NAME}", f"--network-alias={name}"
            stack.callback(output, "docker", "rm", "-f", f"{NAME}-{name}")
            stack.callback(subprocess.run, ["docker", "logs", "--tail=5", f"{NAME}-{name}"])
            output("docker", "run", "-d", *place, *docker_flags(pod, settings, f"10.213.0.{number}"))
        wait_until(lambda: view().get("downloads", 0) >= 200, 120, pause=4)
        seen = view()
        print(f"{seen['peers']} peers: {seen['polluted']:.1%} polluted, and {seen['blind']:.1%} by random")
        cast = Counter(standing_seat(place)[0] for place in range(PEERS))
        assert Counter(each["role"] for each in seen["load"]) == cast and seen["polluted"] < seen["blind"] / 2
        assert "http://127.0.0.1:7401" in output(*in_the_first, "peerd", "ui")
