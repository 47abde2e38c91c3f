"""Client and server=, against `blockstep serve` with TLS and a token."""

import concurrent.futures
import json
import pickle
import subprocess

import numpy as np
import pytest
from sklearn.base import clone

from blockstep import NMF, AccessError, Client, ClusterError, NotFoundError

X = np.random.default_rng(0).random((40, 6))
TOKEN = "a-token-for-the-tests-0123456789"


class Server:
    def __init__(self, binary, folder):
        self.binary, self.folder, self.address = binary, folder, "127.0.0.1:0"
        subprocess.run([binary, "certs", "--out", folder / "certs"], check=True, capture_output=True)
        self.tls_dir = folder / "certs" / "api"
        self.ca = self.tls_dir / "ca.crt"
        (folder / "token").write_text(TOKEN + "\n")

    def start(self):
        self.process = subprocess.Popen(
            [self.binary, "serve", "--data-dir", self.folder / "data", "--listen", self.address, "--http", "off",
             "--workers", "2", "--tls-dir", self.tls_dir, "--token-file", self.folder / "token",
             "--log-format", "json"],
            stderr=subprocess.PIPE, text=True, pipesize=1 << 20)
        self.address = next(json.loads(line)["address"] for line in self.process.stderr if "serving the API" in line)

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="module")
def server(binary, tmp_path_factory):
    server = Server(binary, tmp_path_factory.mktemp("server"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def client(server):
    return Client(server.address, token=TOKEN, tls_ca=server.ca)


def test_an_address_moves_the_same_fit_to_a_cluster(server, client, monkeypatch):
    monkeypatch.setenv("BLOCKSTEP_TOKEN_FILE", str(server.folder / "token"))
    monkeypatch.setenv("BLOCKSTEP_TLS_CA", str(server.ca))
    here, there = NMF(2).fit(X), NMF(2, server=server.address).fit(X)
    on_two = NMF(2, server=Client(server.address, workers=2)).fit(X)
    np.testing.assert_array_equal(there.components_, here.components_)
    np.testing.assert_array_equal(on_two.components_, here.components_)
    assert on_two.result_.message.workers == 2

    job = client.jobs("succeeded")[1]
    assert (job.id, job.name, job.model) == (there.result_.job_id, "NMF", "nmf") and job == client.job(job.id)
    result = client.fetch(job.id)
    np.testing.assert_array_equal(result["H"], here.components_)
    assert result.certificate == here.certificate_ and result.report() == there.report()


def test_a_fit_outlasts_a_restart_and_can_be_watched_and_cancelled(server, client):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        fitting = pool.submit(NMF(5, tol=0, max_iter=10**9, server=client).fit, np.tile(X, (9, 30)))
        while not (running := client.jobs("running")):
            assert not fitting.done()
        updates = client.watch(running[0].id)
        try:
            assert next(job for job in updates if job.iteration > 0).state == "running"
            server.kill()
            server.start()
            assert not fitting.done()
        finally:
            client.cancel(running[0].id)
        assert list(updates)[-1].state == "cancelled"
        for outcome in fitting.result, lambda: client.fetch(running[0].id):
            with pytest.raises(ClusterError, match="cancelled"):
                outcome()


def test_a_token_is_cloned_but_never_pickled_or_shown(server, client):
    model = clone(NMF(2, server=client)).fit(X)
    assert TOKEN.encode() not in pickle.dumps(model) and TOKEN not in repr(model) + model._repr_html_()
    with pytest.raises(AccessError, match="token_file"):
        pickle.loads(pickle.dumps(model)).fit(X)
    from_file = Client(server.address, token_file=server.folder / "token", tls_ca=server.ca)
    assert pickle.loads(pickle.dumps(from_file)).jobs()


def test_failures_say_what_to_do(server, client, tmp_path):
    with pytest.raises(AccessError):
        NMF(2, server=Client(server.address, token="wrong", tls_ca=server.ca)).fit(X)
    with pytest.raises(ConnectionError, match="tls_ca"):
        Client(server.address, token=TOKEN, tls=True).jobs()  # It does not trust the server's authority.
    with pytest.raises(ValueError, match="unencrypted"):
        Client("cluster.invalid", token=TOKEN)._connect()
    with pytest.raises(ValueError, match="host:port"):
        Client(f"https://{server.address}").jobs()
    with pytest.raises(NotFoundError):
        client.fetch("absent")
    with pytest.raises(ValueError, match="--allow-url"):
        NMF(2, server=client).fit((tmp_path / "a.csv").as_uri())
    with pytest.raises(ValueError, match="of this machine"):
        NMF(2, server=client).fit(tmp_path / "a.csv")
