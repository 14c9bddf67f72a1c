import shutil

import pytest

from tests.cluster.api_server import ApiServer


@pytest.fixture(scope="session", autouse=True)
def programs():
    needed = ("etcd", "kube-apiserver", "kubectl", "helm", "node")
    assert [name for name in needed if not shutil.which(name)] == [], "not on PATH"


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with ApiServer(tmp_path_factory.mktemp("cluster")).running() as server:
        yield server
