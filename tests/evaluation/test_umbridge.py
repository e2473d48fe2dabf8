"""A real UM-Bridge server on loopback."""

import itertools
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from problems import U

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator, Store, UMBridge, server_queue, umbridge
from activerel.evaluation.workers import open_workers

pytest.importorskip("umbridge")

SERVER = """
import socket, sys, time, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1, 1]
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        (a, b), (c,) = parameters
        if a == 7: raise RuntimeError("diverged")
        if a == 8: return [[float("nan")], [0.0]]
        if a == 9: time.sleep(c)
        time.sleep(config.get("seconds", 0))
        return [[0.6 * a + 0.8 * b], [c * config.get("factor", 1)]]

# serve_models would listen on every interface.
listener, run_app = socket.create_server(("127.0.0.1", 0)), web.run_app
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([Model("forward")], max_workers=int(sys.argv[1]))
"""


@contextmanager
def serving(threads):
    words = [sys.executable, "-c", SERVER, str(threads)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("no_proxy", "127.0.0.1")
                yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


@pytest.fixture(scope="module")
def url():
    with serving(4) as address:
        yield address


@pytest.fixture(scope="module")
def one_thread():
    with serving(1) as address:
        yield address


@pytest.fixture
def gateway(url, monkeypatch):
    """Passes requests on, but answers calls with the next of `statuses` while there is one."""
    import requests

    class Gateway(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, text = next(server.statuses, None) if self.path == "/Evaluate" else None, b"<html>No</html>"
            if status == "hang up":
                return
            if not status:
                reply = requests.request(self.command, url + self.path, data=body)
                status, text = reply.status_code, reply.content
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text)

        do_GET, log_message = do_POST, lambda *_: None

    monkeypatch.setattr(umbridge, "_PAUSES", (0, 0, 0))
    with HTTPServer(("127.0.0.1", 0), Gateway) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def problem(url, c=2, **options):
    settings = {"inputs": ["a", "b", "c"], "outputs": ["s", "r"], "margin": lambda r, s: r - s} | options
    return ar.Problem(UMBridge(url, **settings), {"a": U, "b": U, "c": c})


def test_a_file_drives_the_server(url, tmp_path):
    normal = '{ distribution = "normal", mean = 0, std = 1 }'
    (tmp_path / "p.toml").write_text(
        f'[inputs]\nc = 2\na = {normal}\nb = {normal}\n[model]\numbridge = "{url}"\ninputs = ["a", "b", "c"]\n'
        'outputs = ["s", "r"]\nconfig = { factor = 1.5 }\nresistance = "r"\nload = "s"\n'
    )
    results = [ar.analyze(config.load(tmp_path / "p.toml").problem, "form", store=tmp_path / "db") for _ in range(2)]
    assert results[0].beta == pytest.approx(3) and results[1].calls == results[1].repeated_calls == 1


def test_an_exception_nan_and_a_timeout_are_failed_calls(url):
    values = ModelEvaluator(problem(url, 5, timeout=1))([[0, 0], [7, 0], [8, 0], [9, 0], [0, 1]])
    np.testing.assert_allclose(values, [5, np.nan, np.nan, np.nan, 4.2])


def test_a_gateway_that_is_busy_for_a_while_is_waited_for(gateway):
    gateway.statuses = itertools.cycle([503, "hang up", None, 429, 502, 504, None])
    result = ar.analyze(problem(gateway.url, 9), "mcs", samples=8, rng=0, on_failure="failure")
    assert (result.pf, result.failed_calls, result.calls) == (0, 0, 8)


@pytest.mark.parametrize("status", [503, 401, 200, "hang up"])
def test_a_gateway_that_stays_out_of_order_stops_the_run(gateway, status, tmp_path):
    gateway.statuses = itertools.chain([None] * 2, itertools.repeat(status))
    with pytest.raises(ar.ModelError, match="UM-Bridge"):
        ar.analyze(problem(gateway.url), "mcs", samples=50, rng=0, on_failure="failure", store=tmp_path / "db")
    assert Store(tmp_path / "db").count() == 2


@pytest.mark.parametrize("workers", [1, 4])
def test_a_timeout_leaves_out_the_time_in_the_servers_queue(one_thread, workers):
    each, points = problem(one_thread, 2.5, timeout=1, config={"seconds": 0.3}), np.zeros((8, 2))
    points[2, 0] = 9
    with open_workers(workers, only_waiting=True) as pool:
        assert np.flatnonzero(np.isnan(ModelEvaluator(each, workers=pool)(points))).tolist() == [2]


def test_calls_that_hang_fail_while_the_server_has_threads_and_then_stop_the_run(monkeypatch):
    monkeypatch.setattr(server_queue, "_LEAST_PATIENCE", 0)
    monkeypatch.setattr(server_queue, "_TIMEOUTS_OF_PATIENCE", 1)
    with serving(3) as address:
        evaluator = ModelEvaluator(problem(address, 600, timeout=0.5))
        assert [np.isnan(evaluator([[a, b]]))[0] for b, a in enumerate((0, 9, 9, 9))] == [False, True, True, True]
        with pytest.raises(ar.ModelError, match="still busy"):
            evaluator([[0, 4]])


def test_a_wrong_name_or_size_is_explained(url):
    with pytest.raises(ar.ModelError, match=r"Supported models are: \['forward'\]"):
        ar.analyze(problem(url, name="backward"), "form")
    with pytest.raises(ar.ModelError, match="has 2 outputs, and 3 are named"):
        ar.analyze(problem(url, outputs=["s", "r", "x"]), "form")


def test_a_server_that_is_not_there_is_no_failed_call(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    with pytest.raises(ar.ModelError, match="is not there"):
        ar.analyze(problem(f"http://127.0.0.1:{port}"), "mcs", on_failure="failure")
