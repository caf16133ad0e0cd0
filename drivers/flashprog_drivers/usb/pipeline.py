"""Keeps a bridge busy: later steps are queued on USB while earlier ones run."""

from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from flashprog.errors import BridgeError
from flashprog.transport import Options, Step
from flashprog_drivers.usb.signals import signals_deferred
from flashprog_drivers.usb.transport import UsbTransport

#: Seconds of work that are kept queued behind the burst that is awaited.
_AHEAD = 0.06


@dataclass
class Burst:
    """Whole steps in the bridge's own language. It ends with the chip deselected."""

    writes: list[bytes]
    #: How many bytes the bridge answers, and where each frame's reply lies in them.
    size: int = 0
    replies: list[slice] = field(default_factory=list)
    seconds: float = 0.0
    answer: bytes | None = None


class PipelinedTransport(UsbTransport):
    """A burst, once queued, always runs to its end. That is what makes a batch safe to abandon."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._bursts: deque[Burst] = deque()
        self._unsent: deque[bytes] = deque()
        self._received = bytearray()
        #: The bytes that the queued bursts answer in all.
        self._expected = 0
        self._moving = False

    def run(self, steps: Iterable[Step]) -> Generator[bytes, None, None]:
        queued: deque[Burst] = deque()
        try:
            for group, seconds in self._groups(steps):
                burst = self._encode(group)
                burst.seconds = seconds
                queued.append(burst)
                self._queue(burst)
                while sum(burst.seconds for burst in queued) - queued[0].seconds > _AHEAD:
                    yield from self._replies(queued.popleft())
            while queued:
                yield from self._replies(queued.popleft())
        except BaseException:
            # The garbage collector may close an abandoned batch in the middle of a later one.
            if queued and queued[-1].answer is None and not self._moving:
                with suppress(BridgeError):  # The next call raises it again.
                    self._drain()
            raise

    @abstractmethod
    def _encode(self, steps: list[Step]) -> Burst: ...

    @abstractmethod
    def _feed(self) -> None:
        """Hand `_unsent` to the link, and queue the reads that its answers need."""

    @abstractmethod
    def _unwrap(self, data: bytes) -> bytes:
        """The answer bytes in one finished read."""

    def _check(self, answer: bytes) -> None:
        """Raise if the answer to a burst is out of step."""

    def _reset(self) -> None:
        self._bursts.clear()
        self._unsent.clear()
        self._received.clear()
        self._expected = 0

    def _ping(self) -> None:
        self._perform(self._encode([]))

    def _perform(self, burst: Burst) -> None:
        self._queue(burst)
        self._drain()

    def _queue(self, burst: Burst) -> None:
        with self._undisturbed():
            self._bursts.append(burst)
            self._unsent += burst.writes
            self._expected += burst.size
            self._feed()

    def _replies(self, burst: Burst) -> Iterator[bytes]:
        with self._undisturbed():
            while burst.answer is None:
                self._finish_oldest()
        return map(burst.answer.__getitem__, burst.replies)

    def _drain(self) -> None:
        with self._undisturbed():
            while self._bursts:
                self._finish_oldest()

    @contextmanager
    def _undisturbed(self) -> Iterator[None]:
        self._link.check()
        with signals_deferred():
            self._moving = True
            try:
                yield
            finally:
                self._moving = False

    def _finish_oldest(self) -> None:
        link, burst = self._link, self._bursts[0]

        def finished() -> bool:
            while link.arrived:
                self._received += self._unwrap(link.arrived.popleft())
            self._feed()
            return len(self._received) >= burst.size and link.writes_done >= len(burst.writes)

        link.wait(finished, burst.seconds)
        answer = bytes(self._received[: burst.size])
        self._check(answer)
        burst.answer = answer
        del self._received[: burst.size]
        self._expected -= burst.size
        link.writes_done -= len(burst.writes)
        self._bursts.popleft()
