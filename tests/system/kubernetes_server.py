"""A real Kubernetes API server on loopback that knows KubeRay's RayJob. It has no node and no operator."""

import contextlib
import gzip
import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.studies import ROOT, wait_until
from tests.system.servers import free_port, serving

_BESIDE_THE_CHECKOUT = ROOT.parent / "shared/reference/kuberay/ray.io_rayjobs.yaml.gz"
DEFINITION = Path(os.environ.get("GRSM_RAYJOB_SCHEMA") or _BESIDE_THE_CHECKOUT).absolute()


def kubectl(*arguments, text=""):
    done = subprocess.run(["kubectl", *arguments], input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def create(kind, name, namespace="lab", labels=None, **fields):
    metadata = {"name": name, "namespace": namespace, "labels": labels or {}}
    text = json.dumps({"apiVersion": "v1", "kind": kind, "metadata": metadata, **fields})
    return json.loads(kubectl("create", "--filename=-", "--output=json", text=text))


def set_status(kind, name, **status):
    """As the operator or a node would."""
    patch = json.dumps([{"op": "add", "path": "/status", "value": status}])
    kubectl("patch", kind, name, "--subresource=status", "--type=json", f"--patch={patch}")


@contextlib.contextmanager
def kubernetes_server(folder):
    """kubectl reaches this server alone, in the context and namespace `lab`. The context `away` leads nowhere."""
    if missing := [name for name in ("etcd", "kube-apiserver", "kubectl", "openssl") if not shutil.which(name)]:
        pytest.skip(f"needs {', '.join(missing)}: conda-forge's etcd, kubernetes-server and kubernetes-client")
    if not DEFINITION.exists():
        pytest.skip(f"needs KubeRay's RayJob definition at {DEFINITION}, or where GRSM_RAYJOB_SCHEMA says")
    client, peer, port, closed = (free_port() for _ in range(4))
    token, key = secrets.token_hex(16), folder / "accounts.key"
    (folder / "tokens.csv").write_text(f"{token},tests,1,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
    (folder / "config").write_text(json.dumps(_configuration(folder, token, lab=port, away=closed)))
    etcd = [
        *("etcd", f"--data-dir={folder}/etcd", f"--initial-cluster=default=http://127.0.0.1:{peer}"),
        *(f"--{flag}-client-urls=http://127.0.0.1:{client}" for flag in ("listen", "advertise")),
        *(f"--{flag}-peer-urls=http://127.0.0.1:{peer}" for flag in ("listen", "initial-advertise")),
    ]
    api = [
        *("kube-apiserver", "--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", f"--secure-port={port}"),
        *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=127.1.0.0/24", f"--cert-dir={folder}"),
        *(f"--etcd-servers=http://127.0.0.1:{client}", f"--token-auth-file={folder}/tokens.csv"),
        *(f"--service-account-{flag}-file={key}" for flag in ("key", "signing-key")),
        "--service-account-issuer=https://127.0.0.1",
    ]
    with (
        pytest.MonkeyPatch.context() as patch,
        serving(etcd, folder / "etcd.log"),
        serving(api, folder / "api.log") as server,
    ):
        patch.setenv("KUBECONFIG", str(folder / "config"))
        patch.setenv("KUBECACHEDIR", str(folder / "cache"))
        wait_until(lambda: _succeeds("get", "--raw=/readyz"), server)
        with (gzip.open if DEFINITION.suffix == ".gz" else open)(DEFINITION, "rt") as file:
            kubectl("create", "--filename=-", text=file.read())
        wait_until(lambda: _succeeds("get", "rayjobs"), server)
        for namespace in ("lab", "simulation"):
            kubectl("create", "namespace", namespace)
        create("ServiceAccount", "default")
        yield


def _succeeds(*arguments):
    return not subprocess.run(["kubectl", *arguments], capture_output=True).returncode


def _configuration(folder, token, **ports):
    trust = {"certificate-authority": str(folder / "apiserver.crt")}
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "lab",
        "users": [{"name": "tests", "user": {"token": token}}],
        "clusters": [
            {"name": name, "cluster": {"server": f"https://127.0.0.1:{port}", **trust}} for name, port in ports.items()
        ],
        "contexts": [
            {"name": name, "context": {"cluster": name, "user": "tests", "namespace": "lab"}} for name in ports
        ],
    }
