"""Ctrl-C and its relatives."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def exit_on_termination() -> AbstractContextManager[None]:
    """Make every such signal unwind the stack, as Ctrl-C does, so that nothing is left half done."""
    return _handling(_interrupt)


def stop_on_termination(stop: threading.Event, announce: Callable[[], None]) -> AbstractContextManager[None]:
    """The first signal asks for a stop at a safe point. The second does not wait for one."""

    def ask_to_stop() -> None:
        if stop.is_set():
            _interrupt()
        stop.set()
        announce()

    return _handling(ask_to_stop)


def _interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def _handling(action: Callable[[], None]) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {
        number: signal.signal(number, lambda *_: action())
        for number in numbers
        # Under nohup, the user has asked for a hang-up to be ignored.
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
