"""The command line. Each subcommand is a module with `add_parser(subparsers)` and `run(args)`."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

from rsjax.cli import boundary, calibrate, greeks, price, quotes, risk, sweep
from rsjax.cli.output import tell
from rsjax.cli.parser import make_parser
from rsjax.methods.status import SolverError
from rsjax.runtime import cache

_COMMANDS = (price, greeks, boundary, sweep, quotes, calibrate, risk)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 2 for bad input, 1 for a failed solve.

    Without `argv` this is the whole process, so it also makes settings that last as long as that.
    """
    if argv is None:
        os.environ["MPLBACKEND"] = "agg"
        cache.enable_cache()
        # Tracing allocates enough to start many collections, which need not visit the imported modules.
        gc.freeze()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = _show_warning
            args = make_parser(_COMMANDS).parse_args(argv)
            code = args.run(args)
        sys.stdout.flush()
        return code or 0
    except SystemExit as done:  # after --help or --version
        return int(done.code or 0)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
    except (ValueError, OSError, SolverError) as error:
        named = isinstance(error, OSError) and error.filename is not None
        tell(f"error: {error.filename}: {error.strerror}; check the path" if named else f"error: {error}")  # pyright: ignore
        return 1 if isinstance(error, SolverError) else 2


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not cache.absorbs(str(message)):
        tell(f"warning: {message}")
