import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax.pricing.tries import Use, choose
from rsjax.sweeps import kernel, running
from rsjax.sweeps.layout import Layout
from tests.cli import running as cli
from tests.sweeps.example import METHOD, MODEL, PUT, ROUNDING, sweep
from tests.sweeps.worker import AXES

pytestmark = pytest.mark.slow

SOLVES = 303
COMMAND = f"sweep --distributed {cli.PUT} --spot 9 --vary volatility_0 0.2:0.9:303"


def run_workers(*commands, meanwhile=None, **environment):
    """The exit code, output and error output of workers that run at the same time."""
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.sweeps.worker", *map(str, command)],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"no_proxy": "127.0.0.1"} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for command in commands
    ]
    try:
        if meanwhile:
            meanwhile(workers)
        texts = [worker.communicate(timeout=240) for worker in workers]
        return [(worker.returncode, *text) for worker, text in zip(workers, texts, strict=True)]
    finally:
        for worker in workers:
            worker.kill()


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def test_two_processes_on_three_devices_resume_a_sweep_and_match_one(tmp_path, monkeypatch):
    output, port, expected = tmp_path / "out.csv", free_port(), sweep(**AXES)
    run = running.run
    monkeypatch.setattr(running, "run", lambda layout, request, pending: run(layout, request, pending[5:25]))
    monkeypatch.setattr(rsjax.sweeps.result_file, "write_sweep", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        sweep(output=output, **AXES)

    ended = run_workers((output, 1, port, 0), (output, 2, port, 1))
    assert [code for code, _, _ in ended] == [0, 0], ended
    shares = [int(out.split()[-1]) for _, out, _ in ended]
    assert sum(shares) == SOLVES - 20 and min(shares) > 0
    for prices in (np.load(f"{output}.0.npy"), np.load(f"{output}.1.npy"), rsjax.read_sweep(output)["price"]):
        assert_allclose(prices, expected["price"], **ROUNDING)
    assert (rsjax.read_sweep(output)["status"] == expected["status"]).all()


def test_a_refusal_ends_every_process(tmp_path):
    output, port = tmp_path / "out.csv", free_port()
    output.write_text("mine")
    first, second = run_workers((output, 1, port, 0), (output, 1, port, 1))
    assert "choose another output" in first[2] and "choose another output" in second[2]
    assert "process 0 could not go on" in second[2]


def test_a_file_that_one_process_lacks_stops_all_with_its_name(tmp_path):
    output, port = tmp_path / "out.csv", free_port()
    (tmp_path / "0.csv").write_text("rate\n0.05\n")
    command = f"{COMMAND} --scenarios {tmp_path}/{{process}}.csv"
    for code, _, error in run_workers((output, 1, port, 0), (output, 1, port, 1), COMMAND=command):
        assert code == 2 and "1.csv" in error and "No such file" in error, error


def test_a_full_disk_stops_all_with_that_message(tmp_path):
    output, port = tmp_path / "out.csv", free_port()
    ended = run_workers((output, 1, port, 0), (output, 1, port, 1), COMMAND=COMMAND, FAULT="full")
    for code, _, error in ended:
        assert code == 2 and "No space left" in error and "out.csv.parts" in error, error
    assert len(list(tmp_path.glob("out.csv.parts/*"))) == 1


@pytest.mark.parametrize(
    ("environment", "signalled", "codes"),
    [
        ({"COMMAND": COMMAND}, [1, 0], [143, 143]),
        pytest.param({"COMMAND": COMMAND}, [1], [1, 143], marks=pytest.mark.benchmark),
        pytest.param({}, [1, 0], [-signal.SIGTERM] * 2, marks=pytest.mark.benchmark),
    ],
)
def test_sigterm_ends_a_distributed_sweep_and_keeps_its_chunks(tmp_path, environment, signalled, codes):
    output, port = tmp_path / "out.csv", free_port()

    def terminate(workers):
        while not list(tmp_path.glob("out.csv.parts/[!.]*")):
            assert workers[0].poll() is None, workers[0].stderr.read()
            time.sleep(0.05)
        for process in signalled:
            workers[process].terminate()
            workers[process].wait(60)
        (tmp_path / "out.csv.go").touch()

    commands = (output, 1, port, 0), (output, 1, port, 1)
    ended = run_workers(*commands, meanwhile=terminate, FAULT="pause", **environment)
    assert [code for code, _, _ in ended] == codes, ended
    assert 0 in signalled or "another process of the sweep has ended" in ended[0][2]
    assert list(tmp_path.glob("out.csv.parts/[!.]*")) and not output.exists()


def test_a_killed_sweep_resumes_on_other_devices(tmp_path):
    output = tmp_path / "out.csv"
    assert run_workers((output, 1), FAULT="kill")[0][0] == -signal.SIGKILL
    (chunk,) = tmp_path.glob("out.csv.parts/*")
    with np.load(chunk) as saved:
        kept = len(saved["solves"])
    ((code, out, error),) = run_workers((output, 2))
    assert (code, int(out)) == (0, SOLVES - kept), error
    assert_allclose(rsjax.read_sweep(output)["price"], sweep(**AXES)["price"], **ROUNDING)


def lowered_for_cuda(function, *args):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*args)
    assert exported.platforms == ("cuda",)
    assert "lapack" not in exported.mlir_module()
    return exported


def test_price_and_sweep_lower_for_cuda():
    # Traced, the default holds both CashKarp and FixedGrid.
    assert lowered_for_cuda(rsjax.price, MODEL, PUT, 9.0).out_avals[0].shape == (2,)
    request = kernel.Request(choose(MODEL, Use.NUMBERS, None), greeks=False, sensitivities=False)
    size = width = 1024
    inputs = Layout(MODEL, PUT, 9.0, None, AXES).inputs(np.arange(SOLVES), size)
    mesh = jax.sharding.Mesh(np.array(jax.local_devices()[:1]), ("scenarios",))
    exported = lowered_for_cuda(lambda inputs: kernel._solve_chunk(request, width, mesh, inputs), inputs)
    assert exported.out_avals[0].shape == (size, 1, 2, 2)


def test_an_accelerators_chunks_follow_its_memory():
    request = kernel.Request(choose(MODEL, Use.NUMBERS, METHOD), greeks=False, sensitivities=False)
    sample = Layout(MODEL, PUT, 9.0, None, AXES).inputs(np.arange(8), 8)
    (tiny, _), (small, width), (large, _) = (
        kernel.batching(request, sample, 2**power) for power in (1, 24, 26)
    )
    assert tiny == 1 < small == width and large == 4 * small


@pytest.mark.parametrize("method", [METHOD, pytest.param(rsjax.CashKarp(), marks=pytest.mark.benchmark)])
def test_the_gradient_lowers_for_cuda(method):
    gradient = jax.grad(lambda model: rsjax.price(model, PUT, 9.0, regime=0, method=method))
    assert [aval.shape for aval in lowered_for_cuda(gradient, MODEL).out_avals] == [(2, 2), (2,), (2,), (2,)]
