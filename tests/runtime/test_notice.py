import sys
import threading

import jax
import numpy as np
import pytest

from rsjax.runtime import notice


@pytest.fixture
def slow(monkeypatch):
    """A function that lasts until any notice is out."""
    monkeypatch.setattr(notice, "PATIENCE", 0)
    monkeypatch.setattr(notice, "_spoken", threading.Lock())

    @notice.announced
    def function(x):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()
        return x

    return function


def test_a_slow_first_call_is_announced_once(slow, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    slow(np.ones(2))
    slow(np.ones(3))
    assert capsys.readouterr().err.count("rsjax is compiling") == 1


def test_nothing_is_said_under_jit_or_to_a_pipe(slow, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    slow(np.ones(2))
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    jax.jit(slow)(np.ones(3))
    assert capsys.readouterr().err == ""
