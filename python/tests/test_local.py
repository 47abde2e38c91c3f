"""The life of the local cluster, seen from outside a script."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from blockstep import NMF, AccessError, Client, _local

X = np.random.default_rng(0).random((40, 6))
PRELUDE = """
import multiprocessing, os, signal, sys, threading, time
import numpy as np
from blockstep import NMF, Client, ClusterError, _local
X = np.random.default_rng(0).random((40, 6))
def fit(k=2): return NMF(k).fit(X).reconstruction_err_
def endless(): NMF(5, tol=0, max_iter=10**9).fit(np.random.default_rng(0).random((300, 200)))
def await_job():
    while not Client().jobs("running"): time.sleep(0.01)
"""


@contextlib.contextmanager
def script(code, folder, **variables):
    """Run it as a terminal's foreground job, with its temporary files in the folder."""
    command = [sys.executable, "-u", "-c", PRELUDE + textwrap.dedent(code)]
    with subprocess.Popen(command, text=True, stdout=subprocess.PIPE, start_new_session=True,
                          env={**os.environ, "TMPDIR": str(folder), **variables}) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_there_is_one_on_loopback_with_a_token():
    NMF(2).fit(X)
    cluster = _local.running()
    NMF(2).fit(X)
    assert _local.running() is cluster and cluster.address.startswith("127.0.0.1:")
    with pytest.raises(AccessError):
        Client(cluster.address).jobs()


def test_it_ends_with_a_killed_process_whose_forked_child_lives_on(tmp_path):
    code = """
        assert _local.running() is None
        fit()
        child = os.fork()
        if not child:
            time.sleep(120)
            os._exit(0)
        threading.Thread(target=lambda: (await_job(), print(_local.running()._process.pid, child))).start()
        endless()
    """
    with script(code, tmp_path) as process:
        cluster, child = map(int, process.stdout.readline().split())
        try:
            assert is_running(cluster) and list(tmp_path.iterdir())
            process.kill()
            eventually(lambda: not is_running(cluster))
            assert not list(tmp_path.iterdir())
        finally:
            os.kill(child, signal.SIGKILL)


def test_the_clusters_of_joblibs_workers_end_with_their_killed_parent(tmp_path):
    code = """
        import joblib
        def work():
            fit()
            print(_local.running()._process.pid, flush=True)
            endless()
        joblib.Parallel(2)([joblib.delayed(work)()])
    """
    with script(code, tmp_path) as process:
        try:
            cluster = int(process.stdout.readline())
            process.kill()
            eventually(lambda: not is_running(cluster))
            assert not list(tmp_path.glob("blockstep*"))
        finally:
            os.killpg(process.pid, signal.SIGTERM)


def test_parent_and_children_fit_after_forks_and_leave_nothing(tmp_path):
    code = """
        expected, cluster = fit(), _local.running()
        if not os.fork():
            sys.exit(fit() != expected)  # with the exit handlers that it inherited
        assert os.wait()[1] == 0
        files = [entry.path for entry in os.scandir("/proc/self/fd")]
        assert not any("eventpoll" in os.readlink(file) for file in files if os.path.exists(file))  # shared by children
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(fit, [2, 2]) == [expected, expected]
        assert fit() == expected and _local.running() is cluster
    """
    # Settings for a shared server are not its own.
    with script(code, tmp_path, BLOCKSTEP_TOKEN_FILE="/absent", BLOCKSTEP_TLS_DIR="/absent") as process:
        assert process.wait(120) == 0
    eventually(lambda: not list(tmp_path.iterdir()))


def test_a_fork_during_a_fit_spares_the_fit_and_tells_the_child(tmp_path):
    code = """
        def victim():
            try:
                endless()
            except ClusterError as error:
                print(error)
        thread = threading.Thread(target=victim)
        thread.start()
        await_job()
        if not os.fork():
            try:
                fit()
            except ClusterError as error:
                print(error)
            os._exit(0)
        os.wait()
        Client().cancel(Client().jobs("running")[0].id)
        thread.join()
    """
    with script(code, tmp_path) as process:
        child, parent = process.communicate(timeout=120)[0].splitlines()
    assert "forked during a call" in child and "was cancelled" in parent


def test_ctrl_c_cancels_the_fit_and_the_next_one_works(tmp_path):
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        expected, cluster = fit(), _local.running()
        threading.Thread(target=lambda: (await_job(), print("running"))).start()
        try:
            endless()
        except KeyboardInterrupt:
            print(Client().jobs()[0].state, fit() == expected, _local.running() is cluster)
    """
    with script(code, tmp_path) as process:
        assert process.stdout.readline() == "running\n"
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[0] == "cancelled True True\n"
    assert not list(tmp_path.iterdir())


def test_ctrl_c_at_any_moment_leaves_no_job_call_or_lock(tmp_path):
    code = """
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        expected, large = fit(), np.random.default_rng(0).random((2000, 200))
        for k, delay in enumerate(np.geomspace(2e-4, 0.1, 40)):
            try:
                signal.setitimer(signal.ITIMER_REAL, delay)
                NMF(3, tol=0, max_iter=10**9).fit(large if k % 2 else X)
            except KeyboardInterrupt:
                pass
        assert fit() == expected and not Client().jobs("running") + Client().jobs("pending")
        if not os.fork():
            os._exit(fit() != expected)
        assert os.wait()[1] == 0
    """
    with script(code, tmp_path) as process:
        assert process.wait(90) == 0


def test_a_cluster_that_is_killed_fails_its_fit_and_is_replaced(tmp_path):
    code = """
        expected = fit()
        threading.Thread(target=lambda: (await_job(), _local.running()._process.kill())).start()
        try:
            endless()
        except ClusterError as error:
            print(error)
        print(fit() == expected)
    """
    with script(code, tmp_path) as process:
        output = process.communicate(timeout=120)[0]
    assert "was killed" in output and output.endswith("True\n")
    assert not list(tmp_path.iterdir())


def test_a_pickled_model_needs_neither_cluster_nor_program(tmp_path):
    model = NMF(2).fit(X)
    (tmp_path / "model").write_bytes(pickle.dumps((model, model.transform(X))))
    code = f"""
        import pickle
        model, W = pickle.load(open({str(tmp_path / "model")!r}, "rb"))
        assert np.array_equal(model.transform(X), W) and "Certificate" in model._repr_html_()
        try:
            fit()
        except ClusterError as error:
            print(error)
    """
    with script(code, tmp_path, BLOCKSTEP_BIN="/absent") as process:
        assert "cannot start the local cluster" in process.communicate(timeout=60)[0]


def test_a_search_on_two_processes_scores_as_on_one():
    search = GridSearchCV(make_pipeline(NMF(), Ridge()), {"nmf__n_components": [1, 2]}, cv=2, error_score="raise")
    alone = search.fit(X, X[:, 0]).cv_results_["mean_test_score"]
    np.testing.assert_allclose(search.set_params(n_jobs=2).fit(X, X[:, 0]).cv_results_["mean_test_score"], alone)


def test_jobs_go_with_their_estimators():
    kept, dropped = NMF(2).fit(X), NMF(2).fit(X).result_.job_id
    NMF(2).fit(X)
    jobs = [job.id for job in Client().jobs()]
    assert kept.result_.job_id in jobs and dropped not in jobs
