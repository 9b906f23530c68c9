"""Run a command in this process."""

import contextlib
import io
import json
import shlex
from pathlib import Path

from rsjax.cli import main

EXAMPLE = shlex.quote(str(Path(__file__).parents[2] / "examples" / "two_regimes.toml"))
PUT = f"--model {EXAMPLE} --put --strike 9 --maturity 1 --method FixedGrid"


def run(command):
    """The exit code, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main(shlex.split(command))
    return code, out.getvalue(), err.getvalue()


def rows(command):
    """What a command prints as JSON, which must be strict."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    code, out, err = run(command + " --format json")
    assert code == 0, err
    return json.loads(out, parse_constant=refuse)


def refusal(command):
    """The one line of a command that refuses its input."""
    code, out, err = run(command)
    assert (code, out, err.count("\n")) == (2, "", 1), (code, out, err)
    return err
