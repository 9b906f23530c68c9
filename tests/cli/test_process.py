"""Signals to the real program, whose work is replaced by some that would never end."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import hashlib, os, signal, sys, threading
import rsjax
from rsjax import cli
from rsjax.cli import process
from rsjax.runtime import on_every_core

def compile_for_ever(_=None):
    # Like a compilation, this lets other threads run, and looks for no signal.
    threading.Timer(0.5, os.write, (1, b"busy\\n")).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 2**12)

def work(*_, **__):
    {work}

signal.signal(signal.SIGINT, signal.default_int_handler)
rsjax.price = work
sys.argv[1:] = "price --rate 0 --volatility 1 --put --strike 1 --maturity 1 --spot 1".split()
sys.exit(cli.main())
"""


def signalled(work, number):
    """The exit code and the error output of a program that gets the signal twice, as launchers send it."""
    command = [sys.executable, "-c", PROGRAM.format(work=work)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as program:
        try:
            assert program.stdout.readline() == "busy\n"
            program.send_signal(number)
            program.send_signal(number)
            error = program.communicate(timeout=120)[1]
        finally:
            program.kill()
    return program.returncode, error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "number"),
    [("compile_for_ever()", signal.SIGTERM), ("on_every_core(compile_for_ever, [0, 1])", signal.SIGINT)],
)
def test_a_signal_does_not_wait_for_a_compilation(work, number):
    assert signalled(work, number) == (128 + number, "rsjax: interrupted\n")


@pytest.mark.slow
def test_a_stuck_command_still_writes_what_it_has():
    work = "process.fall_back_on(lambda: lambda: cli.tell('saved')); compile_for_ever()"
    assert signalled(work, signal.SIGINT) == (130, "rsjax: interrupted\nrsjax: saved\n")
