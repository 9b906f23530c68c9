"""The command line. Each subcommand is a module with `add_parser(subparsers)` and `run(args)`."""

import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

from rsjax.cli import boundary, calibrate, greeks, price, process, quotes, regimes, risk, stress, sweep
from rsjax.cli.output import tell
from rsjax.cli.parser import make_parser
from rsjax.methods.status import SolverError
from rsjax.runtime import cache
from rsjax.sweeps.cluster import LostError

_COMMANDS = (price, greeks, boundary, sweep, quotes, calibrate, regimes, risk, stress)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 2 for bad input, 1 for a failed solve.

    Without `argv` this is the whole process, so it also makes settings that last as long as that, and after
    Ctrl-C or SIGTERM it exits rather than returns.
    """
    is_program = argv is None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = _show_warning
            if is_program:
                _set_up()
            args = make_parser(_COMMANDS).parse_args(argv)
            code = args.run(args) or 0
        sys.stdout.flush()
    except SystemExit as done:  # after --help or --version
        code = int(done.code or 0)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except KeyboardInterrupt:
        process.let_finish()
        tell("interrupted")
        code = 130
    except (ValueError, OSError, SolverError) as error:
        tell(f"error: {_message(error)}")
        code = 1 if isinstance(error, SolverError | LostError) else 2
        if is_program and isinstance(error, LostError):
            process.end(code)  # At exit JAX would wait for the lost process.
    if is_program and process.received:
        process.end(128 + process.received)
    return code


def _set_up() -> None:
    process.watch_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A letter that the terminal's encoding lacks must not cut a table short.
        sys.stdout.reconfigure(errors="backslashreplace")
    os.environ["MPLBACKEND"] = "agg"
    cache.enable_cache()
    # Tracing allocates enough to start many collections, which need not visit the imported modules.
    gc.freeze()


def _message(error: Exception) -> str:
    if not isinstance(error, OSError) or error.filename is None:
        return str(error)
    advice = "make room there" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "check the path"
    return f"{error.filename}: {error.strerror}; {advice}"


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not cache.absorbs(str(message)):
        tell(f"warning: {message}")
