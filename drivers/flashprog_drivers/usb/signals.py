"""Keeps Ctrl-C out of libusb."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Run the handlers of the signals that stop a program after the block, not inside it.

    ctypes swallows an exception raised in a libusb callback. Ctrl-C would be lost, and the transfer with it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Handlers run only in the main thread.
        return
    handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
    caught: list[int] = []
    deferring = True

    def defer(number: int, frame: FrameType | None) -> None:
        if deferring:
            caught.append(number)
        else:  # Another signal may keep this one's handler from being put back.
            handlers[number](number, frame)

    try:
        for number in _STOP_SIGNALS:
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                signal.signal(number, defer)
        yield
    finally:
        deferring = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in caught:
            handlers[number](number, None)
