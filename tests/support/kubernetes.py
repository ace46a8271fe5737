"""Kubernetes on loopback."""

import signal
from contextlib import contextmanager

import httpx
import trustme

from tests.support.processes import TOKEN, Process, eventually, free_port, skip_without


@contextmanager
def api_server(site):
    """A real API server, with its admission checks. No node runs the pods."""
    etcd = skip_without("etcd")
    server = skip_without("kube-apiserver")
    folder = site.folder
    store, peers, port = (f"http://127.0.0.1:{free_port()}" for _ in range(3))
    flags = [
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peers}",
    ]
    site.callback(
        Process([etcd, "--unsafe-no-fsync", *flags], folder / "etcd.log").stop, signal.SIGKILL
    )
    trustme.CA().private_key_pem.write_to_path(folder / "key.pem")
    (folder / "tokens.csv").write_text(f"{TOKEN},admin,1,system:masters\n")
    flags = [
        f"--etcd-servers={store}",
        f"--secure-port={port.rpartition(':')[2]}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        "--cert-dir=.",
        "--token-auth-file=tokens.csv",
        "--disable-admission-plugins=ServiceAccount",
        "--service-account-key-file=key.pem",
        "--service-account-signing-key-file=key.pem",
        "--service-account-issuer=tests",
    ]
    site.callback(Process([server, *flags], folder / "api.log").stop, signal.SIGKILL)
    options = {"verify": False, "trust_env": False, "headers": {"authorization": f"Bearer {TOKEN}"}}
    with httpx.Client(base_url=port.replace("http", "https"), timeout=30, **options) as client:
        eventually(lambda: client.get("/readyz").is_success, 120)
        eventually(lambda: client.get("/api/v1/namespaces/default").is_success)
        yield client
