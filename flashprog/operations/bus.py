"""The wires to a chip that may not be known yet: clock, answers that can be trusted, and events."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Event as Flag

from flashprog.errors import LinkError, StoppedError
from flashprog.events import Listener, Notice, Phase, Progress
from flashprog.spans import total
from flashprog.transport import Frame, Step, Transport
from flashprog.units import format_frequency

#: For identification and registers on any wiring.
SLOW_CLOCK = 1_000_000
SLOWEST_CLOCK = 400_000

WIRING_ADVICE = (
    "Shorten the wires, reseat the clip and check the supply. On a board, hold the processor or FPGA in "
    "reset (reset=PIN on an FTDI bridge), since it may be using the bus too. `flashprog doctor` tells more."
)

_ASK_ROUNDS = 12


class Bus:
    def __init__(
        self, transport: Transport, ceiling: int | None, on_event: Listener | None, stop: Flag | None
    ) -> None:
        self.transport = transport
        self.ceiling = ceiling
        self._on_event = on_event or (lambda event: None)
        self._stop = stop or Flag()
        self._may_stop = True
        #: Whether reads have disagreed at a clock that had passed its test.
        self.is_noisy = False
        self.set_clock(SLOW_CLOCK)
        if ceiling and self.clock > ceiling:
            self.notice(f"this bridge cannot run slower than {format_frequency(self.clock)}")

    def set_clock(self, hertz: int) -> None:
        self.clock = self.transport.set_clock(min(hertz, self.ceiling or hertz))

    def slow_down(self) -> bool:
        """Step to the next slower clock, if there is one worth trying."""
        before = self.clock
        if before * 3 // 4 >= SLOWEST_CLOCK:
            self.set_clock(before * 3 // 4)
        return self.clock < before

    def run(self, steps: Iterable[Step]) -> list[bytes]:
        return list(self.transport.run(steps))

    def ask(self, command: bytes, count: int) -> bytes:
        """Repeat a read-only frame until its answers agree."""
        needed = 3 if count < 8 else 2  # Noise hits the same bit of a short answer twice too easily.
        answers: Counter[bytes] = Counter()
        for _ in range(_ASK_ROUNDS):
            answers.update(self.run([Frame(command, count)] * needed))
            answer, votes = answers.most_common(1)[0]
            if votes >= needed and (count >= 8 or 2 * votes > answers.total()):
                return answer
        what = "ID" if command == b"\x9f" else f"answer to {command[0]:02X}h"
        seen = ", ".join(answer[:3].hex() for answer in list(answers)[:3])
        raise LinkError(f"the chip's {what} is unstable: {seen}, ...", WIRING_ADVICE)

    def register(self, opcode: int) -> int:
        return self.ask(bytes([opcode]), 1)[0]

    def notice(self, message: str) -> None:
        self._on_event(Notice(message))

    def report(self, progress: Progress) -> None:
        if progress.total:
            self._on_event(progress)

    def safe_point(self) -> None:
        if self._may_stop and self._stop.is_set():
            raise StoppedError("interrupted", "Run the same command again to go on.")

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        before, self._may_stop = self._may_stop, False
        try:
            yield
        finally:
            self._may_stop = before


class Meter:
    """Counts the bytes of one phase. Each advance is a safe point to stop at."""

    def __init__(self, bus: Bus, phase: Phase, spans: Iterable[range]) -> None:
        self._bus = bus
        self._phase = phase
        self._total = total(spans)
        self._done = 0
        self.advance(0)

    def advance(self, count: int) -> None:
        self._done += count
        self.expect(0)
        self._bus.safe_point()

    def expect(self, count: int) -> None:
        """Show work that is under way and cannot be stopped."""
        self._bus.report(Progress(self._phase, self._done + count, self._total))
