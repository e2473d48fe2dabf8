"""A real UM-Bridge server on loopback."""

import socket
import subprocess
import sys

import numpy as np
import pytest
from problems import U

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator, UMBridge

pytest.importorskip("umbridge")

SERVER = """
import socket, time, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1, 1]
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        (a, b), (c,) = parameters
        if a == 7: raise RuntimeError("diverged")
        if a == 8: return [[float("nan")], [0.0]]
        if a == 9: time.sleep(5)
        return [[0.6 * a + 0.8 * b], [c * config.get("factor", 1)]]

# serve_models would listen on every interface.
listener, run_app = socket.create_server(("127.0.0.1", 0)), web.run_app
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([Model("forward")], max_workers=4)
"""


@pytest.fixture(scope="module")
def url():
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("no_proxy", "127.0.0.1")
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        server.kill()


def problem(url, **options):
    settings = {"inputs": ["a", "b", "c"], "outputs": ["s", "r"], "margin": lambda r, s: r - s} | options
    return ar.Problem(UMBridge(url, **settings), {"a": U, "b": U, "c": 2})


def test_a_file_drives_the_server(url, tmp_path):
    normal = '{ distribution = "normal", mean = 0, std = 1 }'
    (tmp_path / "p.toml").write_text(
        f'[inputs]\nc = 2\na = {normal}\nb = {normal}\n[model]\numbridge = "{url}"\ninputs = ["a", "b", "c"]\n'
        'outputs = ["s", "r"]\nconfig = { factor = 1.5 }\nresistance = "r"\nload = "s"\n'
    )
    results = [ar.analyze(config.load(tmp_path / "p.toml").problem, "form", store=tmp_path / "db") for _ in range(2)]
    assert results[0].beta == pytest.approx(3) and results[1].calls == results[1].repeated_calls == 1


def test_an_exception_nan_and_a_timeout_are_failed_calls(url):
    values = ModelEvaluator(problem(url, timeout=1))([[0, 0], [7, 0], [8, 0], [9, 0], [0, 1]])
    np.testing.assert_allclose(values, [2, np.nan, np.nan, np.nan, 1.2])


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


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "umbridge", None)
    with pytest.raises(ar.InputError, match=r"pip install \"activerel\[umbridge\]"):
        UMBridge("http://127.0.0.1", inputs=["a"])
