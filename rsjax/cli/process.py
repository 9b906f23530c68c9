"""End the program soon after Ctrl-C or SIGTERM, whatever its threads are doing.

Python handles a signal only when the main thread is back from a compilation, and at exit it waits for every
pool's threads. So the command gets a KeyboardInterrupt and a moment to write what it has, and then a
watching thread ends the process.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from rsjax.cli.output import tell

# Seconds for an interrupted command to close its files. One that takes longer is inside a compiled call.
_GRACE = 0.25
# Seconds more for a command that has a fallback to finish its proper result, which is enough unless that
# needs a compilation.
_PATIENCE = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"

# The signal that has come, or 0.
received = 0
_is_raised = False
_fallback: Callable[[], Callable[[], None] | None] = lambda: None  # noqa: E731
_is_writing = False
# Whoever holds this decides how the command ends, so that no file is written twice at once.
_ending = threading.Lock()


def watch_signals() -> None:
    """Take over both signals for the rest of the process, except one that its parent has it ignore."""
    if threading.current_thread() is not threading.main_thread():
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    # Python writes a signal's number there at once, even while the main thread cannot run the handler.
    signal.set_wakeup_fd(writer.detach())
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    threading.Thread(target=_watch, args=(reader,), name="rsjax-signals", daemon=True).start()


def fall_back_on(writer: Callable[[], Callable[[], None] | None]) -> None:
    """Name what gives a function that writes the result so far, or None while there is no result."""
    global _fallback
    _fallback = writer


def let_finish() -> None:
    """Say that the command is writing its result, so that only a second signal cuts it short."""
    global _is_writing
    with _ending:
        _is_writing = True


def end(code: int) -> NoReturn:
    """Exit without waiting for other threads."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


def _interrupt(number: int, _: object) -> None:
    global received, _is_raised
    received = received or number
    # Launchers such as timeout and uv repeat a signal, which must not spoil the handling of the first.
    if not _is_raised:
        _is_raised = True
        raise KeyboardInterrupt


def _watch(reader: socket.socket) -> None:
    global received
    received = _next_signal(reader)
    time.sleep(_GRACE)
    if _fallback():
        time.sleep(_PATIENCE)
    with _ending:
        if not _is_writing:
            _abandon(_fallback())
    reader.setblocking(False)
    with suppress(BlockingIOError):
        reader.recv(4096)  # the repeats of the first signal
    reader.setblocking(True)
    _next_signal(reader)
    _abandon(None)


def _next_signal(reader: socket.socket) -> int:
    while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    return number


def _abandon(write: Callable[[], None] | None) -> NoReturn:
    try:
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)  # A progress bar may have hidden it.
        tell("interrupted")
        if write:
            write()
    except (OSError, ValueError) as error:
        tell(f"error: {error}")
    finally:
        # Standard output is not flushed: the main thread may hold it, waiting for a reader that has paused.
        os._exit(128 + received)
