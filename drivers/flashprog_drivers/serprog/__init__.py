"""Programmers that speak the serprog protocol, over a serial port or TCP."""

import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple, Self

from flashprog.errors import BridgeError, BridgeLostError, UsageError
from flashprog.transport import Bridge, Costs, Frame, Options, Pause, Step, Transport
from flashprog_drivers.serprog.lines import SerialLine, TcpLine

#: How long the programmer may stay silent, beyond the time that its work takes.
PATIENCE = 3.0
#: Opening its port restarts an Arduino, whose boot loader then listens for a second or two.
SYNC_SECONDS = 6.0

_ACK, _NAK = b"\x06", b"\x15"
_SPI_BUS = 0x08
_WORK_AHEAD = 0.25
#: With no more than this waiting to be read, the programmer cannot stall while we write.
_REPLIES_AHEAD = 2048
#: Stands for the clock of a programmer that cannot set or tell it.
_ASSUMED_CLOCK = 1_000_000
#: The buffer size of firmware that leaves flow control to USB or TCP.
_ENDLESS = 0xFFFF
#: Of such firmware, this is known to read its input as a stream. Others, such as stm32-vserprog, clock
#: the whole USB packet into the chip, with any command that follows the frame.
_READS_A_STREAM = "pico-serprog"


class Op(IntEnum):
    VERSION = 0x01
    COMMANDS = 0x02
    NAME = 0x03
    BUFFER_SIZE = 0x04
    BUSES = 0x05
    LONGEST_WRITE = 0x08
    CLEAR_QUEUE = 0x0B
    QUEUE_DELAY = 0x0E
    RUN_QUEUE = 0x0F
    SYNC = 0x10
    LONGEST_READ = 0x11
    SET_BUS = 0x12
    SPI = 0x13
    SET_CLOCK = 0x14
    SET_PIN_DRIVERS = 0x15
    SET_CHIP_SELECT = 0x16


class _Request(NamedTuple):
    data: bytes
    receive: int = 0
    seconds: float = 0


class _RefusedError(BridgeError):
    """The programmer answered NAK."""


class Serprog(Transport):
    options = ("dev", "ip", "cs")

    def __init__(self, line: SerialLine | TcpLine) -> None:
        self._line = line
        self._supported = 0
        #: The bytes that may be sent ahead of their answers. With none, each command goes alone.
        self._buffer_size = 0
        self._clock = _ASSUMED_CLOCK
        self._round_trip = 0.0
        self._unanswered: deque[_Request] = deque()
        self._outbox, self._inbox = bytearray(), bytearray()
        self._lost: str | None = None

    @classmethod
    def open(cls, options: Options) -> Self:
        if ("dev" in options) == ("ip" in options):
            raise UsageError(
                "serprog needs one of dev= and ip=", "Write serprog:dev=PORT or serprog:ip=HOST:PORT."
            )
        if (chip_select := options.number("cs", 0)) > 255:
            raise UsageError(f"cs={options['cs']} is too large", "Give a number from 0 to 255.")
        self = cls(SerialLine(options["dev"]) if "dev" in options else TcpLine(options["ip"]))
        try:
            self._synchronise()
            self._set_up(chip_select)
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        with suppress(BridgeError, OSError):
            if self._has(Op.SET_PIN_DRIVERS) and self._lost:  # It may still be listening.
                self._line.send(bytes([Op.SET_PIN_DRIVERS, 0]))
            elif self._has(Op.SET_PIN_DRIVERS):
                self._ask(Op.SET_PIN_DRIVERS, b"\0")
        self._supported, self._lost = 0, "it was closed"
        with suppress(OSError):
            self._line.close()

    def set_clock(self, hertz: int) -> int:
        if self._has(Op.SET_CLOCK):
            wanted = min(max(hertz, 1), 0xFFFFFFFF).to_bytes(4, "little")
            self._clock = int.from_bytes(self._ask(Op.SET_CLOCK, wanted, 4), "little") or _ASSUMED_CLOCK
        return self._clock

    @property
    def costs(self) -> Costs:
        link = self._line.usual_byte
        per_frame = 8 * link + (0 if self._buffer_size else self._round_trip)
        return Costs(8 / self._clock + link, per_frame, self._round_trip)

    def exchange(self, frame: Frame) -> bytes:
        return b"".join(self.run([frame]))

    def run(self, steps: Iterable[Step]) -> Generator[bytes, None, None]:
        self._discard_replies()
        try:
            for step in steps:
                if not isinstance(step, Pause):
                    sizes = len(step.send).to_bytes(3, "little") + step.receive.to_bytes(3, "little")
                    seconds = (len(step.send) + step.receive) * 8 / self._clock
                    yield from self._queue(
                        _Request(bytes([Op.SPI]) + sizes + step.send, step.receive, seconds)
                    )
                elif self._has(Op.QUEUE_DELAY) and self._has(Op.RUN_QUEUE):
                    delay = (int(step.seconds * 1e6) + 1).to_bytes(4, "little")
                    yield from self._queue(_Request(bytes([Op.QUEUE_DELAY]) + delay))
                    yield from self._queue(_Request(bytes([Op.RUN_QUEUE]), 0, step.seconds))
                else:
                    yield from self._replies()
                    time.sleep(step.seconds)
            yield from self._replies()
        finally:
            with suppress(BridgeError):
                self._discard_replies()

    def _synchronise(self) -> None:
        """Get past a half-sent command, old replies and a boot loader, to where SYNC has its one answer."""
        deadline = time.perf_counter() + SYNC_SECONDS
        self._outbox += bytes(8)  # No-ops, which also fill any missing arguments.
        in_a_row, troubled = 0, False
        while in_a_row < 2:
            if (started := time.perf_counter()) > deadline:
                raise BridgeError(
                    f"no serprog programmer answers on {self._line.name}",
                    "Check its firmware, its baud rate, and that no other program uses it; or replug it.",
                )
            self._outbox.append(Op.SYNC)
            self._flush()
            heard = b""
            while not heard.endswith(_NAK + _ACK) and time.perf_counter() < started + SYNC_SECONDS / 12:
                heard = heard[-16:] + self._receive(4096)
            self._round_trip = time.perf_counter() - started  # monotonic() is too coarse on Windows.
            in_a_row = in_a_row + 1 if heard.lstrip(_ACK) == _NAK + _ACK else 0
            troubled |= not in_a_row  # From then on, an answer may belong to an earlier SYNC.
            while troubled and time.perf_counter() < deadline and self._receive(4096):
                in_a_row = 0

    def _set_up(self, chip_select: int) -> None:
        name = self._line.name
        if (version := self._number(Op.VERSION, 2)) != 1:
            raise BridgeError(f"{name} speaks version {version} of serprog, not 1", "Use other firmware.")
        self._supported = self._number(Op.COMMANDS, 32)
        if not self._has(Op.SPI) or (self._has(Op.BUSES) and not self._number(Op.BUSES, 1) & _SPI_BUS):
            raise BridgeError(f"the programmer on {name} has no SPI bus", "Use firmware that has one.")
        if self._has(Op.SET_BUS):
            self._ask(Op.SET_BUS, bytes([_SPI_BUS]))
        self.max_send = self._limit(Op.LONGEST_WRITE, Transport.max_send, unstated=5 + 256)
        self.max_receive = self._limit(Op.LONGEST_READ, Transport.max_receive, unstated=Transport.max_receive)
        label = self._ask(Op.NAME, receive=16).decode("ascii", "ignore") if self._has(Op.NAME) else ""
        label = "".join(filter(str.isprintable, label)).strip() or "serprog programmer"
        self.bridge = Bridge("serprog", f"{label} on {name}")
        if self._has(Op.BUFFER_SIZE):
            size = self._number(Op.BUFFER_SIZE, 2)
            self._buffer_size = size if size < _ENDLESS or label == _READS_A_STREAM else 0
        if self._has(Op.CLEAR_QUEUE):
            self._ask(Op.CLEAR_QUEUE)
        self._choose_chip_select(chip_select)
        if self._has(Op.SET_PIN_DRIVERS):
            self._ask(Op.SET_PIN_DRIVERS, b"\1")

    def _choose_chip_select(self, index: int) -> None:
        with suppress(_RefusedError):
            if self._has(Op.SET_CHIP_SELECT):
                self._ask(Op.SET_CHIP_SELECT, bytes([index]))
                return
        if index:
            raise UsageError(f"the programmer has no chip select {index}", "Leave cs= out to use its first.")

    def _has(self, op: Op) -> bool:
        return bool(self._supported >> op & 1)

    def _number(self, op: Op, size: int) -> int:
        return int.from_bytes(self._ask(op, receive=size), "little")

    def _limit(self, op: Op, most: int, unstated: int) -> int:
        return min(self._number(op, 3) or most, most) if self._has(op) else unstated

    def _ask(self, op: Op, arguments: bytes = b"", receive: int = 0) -> bytes:
        self._discard_replies()
        return b"".join([*self._queue(_Request(bytes([op]) + arguments, receive)), *self._replies()])

    def _queue(self, request: _Request) -> Iterator[bytes]:
        """Wait for room in the programmer's buffer. A request that is larger than the buffer goes alone."""
        if self._lost:
            raise self._lose(self._lost)
        while self._unanswered and not self._has_room_for(request):
            if reply := self._next_reply():
                yield reply
        self._unanswered.append(request)
        self._outbox += request.data

    def _has_room_for(self, request: _Request) -> bool:
        data, receives, seconds = zip(*self._unanswered, strict=True)
        sent = sum(map(len, data))
        return (
            len(data) < 64
            and sent + len(request.data) <= self._buffer_size
            and sum(receives) <= _REPLIES_AHEAD
            and sum(seconds) + sent * self._line.usual_byte <= _WORK_AHEAD
        )

    def _replies(self) -> Iterator[bytes]:
        while self._unanswered:
            if reply := self._next_reply():
                yield reply

    def _discard_replies(self) -> None:
        while self._unanswered:
            with suppress(_RefusedError):
                self._next_reply()

    def _next_reply(self) -> bytes:
        self._flush()
        request = self._unanswered[0]
        patience = PATIENCE + request.seconds + len(request.data) * self._line.slowest_byte
        self._fill_inbox(1, patience)
        if self._inbox.startswith(_NAK):
            del self._inbox[0], self._unanswered[0]
            raise _RefusedError(f"the programmer refused {Op(request.data[0]).name}", "Check its firmware.")
        if not self._inbox.startswith(_ACK):
            raise self._lose("its answers are out of step")
        self._fill_inbox(1 + request.receive, patience)
        reply = bytes(self._inbox[1 : 1 + request.receive])
        del self._inbox[: 1 + request.receive], self._unanswered[0]
        return reply

    def _fill_inbox(self, count: int, patience: float) -> None:
        heard_at = time.monotonic()
        while len(self._inbox) < count:
            if data := self._receive(65536):
                self._inbox += data
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > patience:
                raise self._lose("it stopped answering")

    def _flush(self) -> None:
        data, self._outbox = bytes(self._outbox), bytearray()
        try:
            if data:
                self._line.send(data)
        except OSError as error:
            raise self._lose(error.strerror or str(error)) from error

    def _receive(self, most: int) -> bytes:
        try:
            return self._line.receive(most)
        except OSError as error:
            raise self._lose(error.strerror or str(error)) from error

    def _lose(self, reason: str) -> BridgeLostError:
        self._lost = reason
        self._unanswered.clear()
        return BridgeLostError(
            f"lost the programmer on {self._line.name}: {reason}", "Reconnect it, and run the command again."
        )
