"""Requests to stop with a checkpoint."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

STOP_FILE_VARIABLE = "FLUXWISE_STOP_FILE"
STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_received: list[int] = []
_depth = 0


def stop_reason() -> str | None:
    if _received:
        return signal.Signals(_received[0]).name
    stop_file = os.environ.get(STOP_FILE_VARIABLE)
    return "a signal" if stop_file and os.path.exists(stop_file) else None


@contextlib.contextmanager
def stop_on_signals(notify: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Within the block, signals only set `stop_reason`. A second Ctrl-C ends the process at once."""
    global _depth

    def receive(number: int, frame: Any) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        _received.append(number)
        notify()

    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, receive) for number in STOP_SIGNALS if is_main}
    _depth += 1
    if _received:
        notify()
    try:
        yield
    finally:
        _depth -= 1
        if not _depth:
            _received.clear()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
