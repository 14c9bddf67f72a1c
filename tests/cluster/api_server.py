"""A real kube-apiserver and its etcd on loopback, with no node and no controller."""

import json
import secrets
import subprocess
import time
from contextlib import ExitStack, contextmanager

import trustme
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.gateways import without_proxies
from tests.support.redis_server import free_port

NAMESPACE = "restricted"
# The API server has no schema for these. custom_resources.mjs checks their fields.
CUSTOM_KINDS = {
    "HTTPRoute": "gateway.networking.k8s.io",
    "PrometheusRule": "monitoring.coreos.com",
    "ServiceMonitor": "monitoring.coreos.com",
}


class Refused(Exception):
    pass


def run(*command, stdin=None, env=None):
    env = without_proxies(**env or {})
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, env=env)
    if done.returncode:
        raise Refused(done.stdout + done.stderr)
    return done.stdout


class ApiServer:
    def __init__(self, home):
        self.url = f"https://127.0.0.1:{free_port()}"
        self.ca_file = home / "ca.crt"
        self._home = home
        self._env = {"KUBECONFIG": str(home / "kubeconfig"), "KUBECACHEDIR": str(home / "cache")}

    def kubectl(self, *arguments, stdin=None):
        return run("kubectl", *arguments, stdin=stdin, env=self._env)

    def helm(self, *arguments):
        return run("helm", *arguments, env=self._env)

    def apply(self, manifests, *options):
        """A warning, such as that of a pod security policy or of a deprecation, is an error."""
        arguments = ["--validate=strict", "--warnings-as-errors", *options, "--filename", "-"]
        self.kubectl("apply", *arguments, stdin=yaml.safe_dump_all(manifests))

    def token(self, account, *options):
        self.apply([{"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": account}}])
        return self.kubectl("create", "token", account, *options).strip()

    @contextmanager
    def running(self):
        self._write_credentials()
        home, port = self._home, self.url.rpartition(":")[2]
        etcd, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        commands = [
            f"""etcd --data-dir={home}/etcd --listen-client-urls={etcd}
            --advertise-client-urls={etcd} --listen-peer-urls={peers}
            --initial-advertise-peer-urls={peers} --initial-cluster=default={peers}""",
            f"""kube-apiserver --etcd-servers={etcd} --bind-address=127.0.0.1 --secure-port={port}
            --advertise-address=127.0.0.1 --endpoint-reconciler-type=none
            --service-cluster-ip-range=10.96.0.0/16 --authorization-mode=RBAC
            --tls-cert-file={home}/server.pem --tls-private-key-file={home}/server.pem
            --token-auth-file={home}/tokens.csv --service-account-issuer={self.url}
            --service-account-key-file={home}/signing.pem
            --service-account-signing-key-file={home}/signing.pem""",
        ]
        with ExitStack() as stack:
            log, processes = stack.enter_context((home / "log").open("wb")), []
            for command in commands:
                process = subprocess.Popen(
                    command.split(), stdout=log, stderr=log, env=without_proxies()
                )
                processes.append(stack.enter_context(process))
                stack.callback(process.kill)
            self._wait_until_ready(processes)
            self._prepare()
            yield self

    def _write_credentials(self):
        authority, home, token = trustme.CA(), self._home, secrets.token_hex()
        authority.cert_pem.write_to_path(self.ca_file)
        certificate = authority.issue_cert("127.0.0.1")
        certificate.private_key_and_cert_chain_pem.write_to_path(home / "server.pem")
        signing_key = rsa.generate_private_key(65537, 2048).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (home / "signing.pem").write_bytes(signing_key)
        (home / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
        cluster = {"server": self.url, "certificate-authority": str(self.ca_file)}
        context = {"cluster": "test", "user": "test", "namespace": NAMESPACE}
        kubeconfig = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": context}],
        }
        (home / "kubeconfig").touch(0o600)
        (home / "kubeconfig").write_text(json.dumps(kubeconfig))

    def _wait_until_ready(self, processes):
        deadline = time.monotonic() + 180
        while True:
            try:
                return self.kubectl("get", "--raw", "/readyz", "--request-timeout=10s")
            except Refused:
                alive = all(process.poll() is None for process in processes)
                assert alive, (self._home / "log").read_text()[-4000:]
                assert time.monotonic() < deadline, (self._home / "log").read_text()[-4000:]
                time.sleep(0.5)

    def _prepare(self):
        policy = {
            f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")
        }
        metadata = {"name": NAMESPACE, "labels": policy}
        namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}
        account = {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "default"}}
        self.apply([namespace, account, *(_definition(*each) for each in CUSTOM_KINDS.items())])
        # `kubectl wait` fails on a definition that has no conditions yet.
        deadline = time.monotonic() + 60
        while not set(CUSTOM_KINDS) <= set(self.kubectl("api-resources", "--cached=false").split()):
            assert time.monotonic() < deadline, "the custom resources are not served"
            time.sleep(0.2)


def _definition(kind, group):
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": f"{plural}.{group}",
            "annotations": {"api-approved.kubernetes.io": "unapproved, a stand-in for tests"},
        },
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }
