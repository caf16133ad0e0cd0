"""A chip's array and its security registers, each as a run of addresses that can be read and changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby

from flashprog.chip.model import Addressing, Eraser
from flashprog.errors import UsageError
from flashprog.image.model import Segment
from flashprog.operations.bus import Meter
from flashprog.operations.opcodes import is_silence
from flashprog.operations.session import Session, contact_lost
from flashprog.spans import split
from flashprog.transport import Frame
from flashprog.units import KIB

_SECONDS_PER_CHUNK = 0.15
_LONGEST_HEADER = 5


class Memory(ABC):
    #: As stored in journals.
    name: str
    size: int
    erasers: tuple[Eraser, ...]
    #: No command crosses a multiple of this.
    window: int

    def __init__(self, session: Session) -> None:
        self.session = session
        self.bus = session.bus

    @property
    def page_size(self) -> int:
        chip = self.session.chip
        page = 256 if chip.auto_increment else chip.page_size
        return min(page, _power_of_two_within(self.bus.transport.max_send - _LONGEST_HEADER))

    @abstractmethod
    def reach(self, address: int) -> None:
        """Get the idle chip ready for commands in the window of this address."""

    @abstractmethod
    def read_command(self, address: int) -> bytes: ...

    @abstractmethod
    def program_command(self, address: int) -> bytes: ...

    @abstractmethod
    def erase_commands(self, eraser: Eraser, block: range) -> list[bytes]: ...

    def by_window(self, spans: Iterable[range], size: int) -> Iterator[Iterator[range]]:
        """Cut the spans to this size, and yield those of each window once the chip is ready for them."""
        pieces = (piece for span in spans for piece in split(span, min(size, self.window)))
        for window, group in groupby(pieces, key=lambda piece: piece.start // self.window):
            self.reach(window * self.window)
            yield group

    def stream(self, spans: Iterable[range], meter: Meter | None = None) -> Iterator[Segment]:
        """One pass over the spans, in chunks. It counts only if it ends without an error."""
        transport = self.bus.transport
        size = min(_SECONDS_PER_CHUNK / transport.costs.per_byte, 64 * KIB, transport.max_receive)
        chunk = _power_of_two_within(int(size))
        for pieces in self.by_window(spans, chunk):
            order = list(_with_checkpoints(pieces, max(chunk, 4 * KIB)))
            frames = (
                Frame(self.read_command(piece.start), len(piece)) if piece else self.session.presence
                for piece in order
            )
            with closing(transport.run(frames)) as replies:
                unreported = 0
                for piece, reply in zip(order, replies, strict=True):
                    if piece:
                        unreported += len(piece)
                        yield Segment(piece.start, reply)
                    elif is_silence(reply):
                        raise contact_lost()
                    elif meter:
                        meter.advance(unreported)
                        unreported = 0


class Array(Memory):
    name = "array"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        chip = session.chip
        self.size = chip.size
        self.erasers = chip.erasers
        self.window = session.addresses.window
        self._encode = session.addresses.encode
        self._read, self._program = (
            (b"\x13", b"\x12") if chip.addressing is Addressing.OPCODES else (b"\x03", b"\x02")
        )

    def reach(self, address: int) -> None:
        self.session.addresses.reach(address)

    def read_command(self, address: int) -> bytes:
        return self._read + self._encode(address)

    def program_command(self, address: int) -> bytes:
        return self._program + self._encode(address)

    def erase_commands(self, eraser: Eraser, block: range) -> list[bytes]:
        return [bytes([eraser.opcode]) + (self._encode(block.start) if eraser.takes_address else b"")]


class SecurityMemory(Memory):
    """The security registers, laid end to end."""

    name = "security registers"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        chip = session.chip
        if chip.security is None:
            raise session.lacks("security", "security registers")
        self.registers = chip.security.registers
        self.window = chip.security.size
        self.size = self.window * len(self.registers)
        block = self.size if chip.security.erased_together else self.window
        time = min(chip.erasers, key=lambda eraser: eraser.size).time
        self.erasers = (Eraser(0x44, block, range(self.size), time),)

    def span_of(self, number: int) -> range:
        """Where the register with this data sheet number lies."""
        numbers = [register.number for register in self.registers]
        if number not in numbers:
            raise UsageError(
                f"this chip has no security register {number}", f"It has {', '.join(map(str, numbers))}."
            )
        start = numbers.index(number) * self.window
        return range(start, start + self.window)

    def reach(self, address: int) -> None:
        # Parts differ on whether these commands follow 4-byte mode.
        self.session.addresses.reach_side(wide=False)

    def read_command(self, address: int) -> bytes:
        return b"\x48" + self._encode(address) + b"\x00"

    def program_command(self, address: int) -> bytes:
        return b"\x42" + self._encode(address)

    def erase_commands(self, eraser: Eraser, block: range) -> list[bytes]:
        # Data sheets contradict themselves on whether one erase clears all, so each register gets its own.
        return [bytes([eraser.opcode]) + self._encode(address) for address in block[:: self.window]]

    def _encode(self, address: int) -> bytes:
        index, offset = divmod(address, self.window)
        return (self.registers[index].address + offset).to_bytes(self.session.addresses.width)


def memory_named(session: Session, name: str) -> Memory:
    return Array(session) if name == Array.name else SecurityMemory(session)


def _with_checkpoints(pieces: Iterable[range], interval: int) -> Iterator[range | None]:
    """The pieces, with None wherever the chip should show that it is there: a lost one reads as blank."""
    unchecked = 0
    for piece in pieces:
        yield piece
        unchecked += len(piece)
        if unchecked >= interval:
            yield None
            unchecked = 0
    if unchecked:
        yield None


def _power_of_two_within(limit: int) -> int:
    return 1 << max(limit, 1).bit_length() - 1
