"""Reads that can be trusted, and comparisons built on them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import BinaryIO, TypedDict

from flashprog.errors import LinkError, MismatchError
from flashprog.events import Phase
from flashprog.image.model import Bytes, Image, Segment
from flashprog.operations.bus import WIRING_ADVICE, Meter
from flashprog.operations.memory import Memory
from flashprog.spans import merge, split, total
from flashprog.units import format_frequency

#: Differences are tracked, and read again, in pieces of this size.
_PIECE = 256
_REREADS = 12
_TOLERATED_RISK = 1e-5
#: A piece with no more wrong bits than this may be noise.
NOISE_BITS = 4
_ALWAYS_REREAD = 32


def dump(memory: Memory, spans: Sequence[range], file: BinaryIO, origin: int, *, verify: bool) -> None:
    """Read the spans into a file whose first byte stands for the address `origin`."""

    def store(segments: Iterator[Segment]) -> None:
        for offset, data in segments:
            file.seek(offset - origin)
            file.write(data)

    store(memory.stream(spans, Meter(memory.bus, Phase.READ, spans)))
    for _ in range(2 if verify else 0):
        doubtful: list[range] = []
        for chunk in memory.stream(spans, Meter(memory.bus, Phase.VERIFY, spans)):
            file.seek(chunk.offset - origin)
            doubtful += (piece.span for piece in _unlike(chunk, file.read(len(chunk.data))))
        if doubtful:
            _step_down(memory, len(doubtful))
            store(iter(read_twice(memory, doubtful).segments))
        # If two passes differ in k of n bytes, both have the same bit wrong with a chance of k^2 / 32n.
        if len(doubtful) ** 2 / (32 * total(spans)) < _TOLERATED_RISK:
            return


def read_span(memory: Memory, span: range, *, verify: bool = True) -> bytes:
    file = BytesIO()
    dump(memory, [span], file, span.start, verify=verify)
    return file.getvalue()


def read_at(memory: Memory, offset: int, length: int) -> bytes:
    """For a few bytes, with no progress to show."""
    span = range(offset, offset + length)
    return read_twice(memory, [span]).get(span)


def read_twice(memory: Memory, spans: Sequence[range]) -> Image:
    """Read each piece of the spans, which must not overlap, until two reads agree; three after any noise."""
    votes = {piece: Counter[bytes]() for span in spans for piece in split(span, _PIECE)}
    for attempt in range(_REREADS + 1):
        needed = 3 if memory.bus.is_noisy or any(len(seen) > 1 for seen in votes.values()) else 2
        unsettled = [piece for piece, seen in votes.items() if max(seen.values(), default=0) < needed]
        if not unsettled:
            return Image((piece.start, seen.most_common(1)[0][0]) for piece, seen in votes.items())
        if attempt == _REREADS:
            break
        if attempt and attempt % 3 == 0:
            _step_down(memory, len(unsettled))
        memory.bus.safe_point()
        latest = Image(memory.stream(merge(unsettled)))
        for piece in unsettled:
            votes[piece][latest.get(piece)] += 1
    raise LinkError(
        f"reads of 0x{unsettled[0].start:06x} still disagree after {_REREADS} tries", WIRING_ADVICE
    )


def differences(memory: Memory, expected: Image, spans: Sequence[range], phase: Phase) -> Image:
    """What the chip holds in those pieces of the spans where it is not as expected."""
    certain: list[Segment] = []
    doubtful: list[Segment] = []
    for chunk in memory.stream(spans, Meter(memory.bus, phase, spans)):
        for piece in _unlike(chunk, expected.get(chunk.span)):
            slight = (
                len(doubtful) < _ALWAYS_REREAD
                or bits_apart(piece.data, expected.get(piece.span)) <= NOISE_BITS
            )
            (doubtful if slight else certain).append(piece)
    again = read_twice(memory, [piece.span for piece in doubtful])
    if misread := sum(again.get(piece.span) != piece.data for piece in doubtful):
        _step_down(memory, misread)
    return Image(certain + [piece for piece in again.segments if piece.data != expected.get(piece.span)])


class Facts(TypedDict):
    address: int
    expected: int
    actual: int
    count: int
    spans: tuple[range, ...]


def mismatch_facts(wrong: Image, expected: Image) -> Facts:
    """The details for a `MismatchError`, from what `differences` found."""
    count = 0
    for piece in wrong.segments:
        changed = int.from_bytes(piece.data) ^ int.from_bytes(expected.get(piece.span))
        count += len(piece.data) - changed.to_bytes(len(piece.data)).count(0)
    first = wrong.segments[0]
    wanted = expected.get(first.span)
    index = first_difference(first.data, wanted)
    return Facts(
        address=first.offset + index,
        expected=wanted[index],
        actual=first.data[index],
        count=count,
        spans=tuple(wrong.spans),
    )


def describe(facts: Facts) -> str:
    how_many = (
        "1 byte differs, at" if facts["count"] == 1 else f"{facts['count']:,} bytes differ, the first at"
    )
    return "{} 0x{address:06x}: expected 0x{expected:02x}, found 0x{actual:02x}".format(how_many, **facts)


def verify(memory: Memory, expected: Image, complaint: str) -> None:
    wrong = differences(memory, expected, expected.spans, Phase.VERIFY)
    if wrong.segments:
        memory.session.confirm()
        facts = mismatch_facts(wrong, expected)
        raise MismatchError(f"{complaint}: {describe(facts)}", **facts)


def bits_apart(first: Bytes, second: Bytes) -> int:
    return (int.from_bytes(first) ^ int.from_bytes(second)).bit_count()


def first_difference(first: Bytes, second: Bytes) -> int:
    return len(first) - ((int.from_bytes(first) ^ int.from_bytes(second)).bit_length() + 7) // 8


def _unlike(chunk: Segment, other: bytes) -> Iterator[Segment]:
    if chunk.data != other:
        for piece in split(chunk.span, _PIECE):
            part = slice(piece.start - chunk.offset, piece.stop - chunk.offset)
            if chunk.data[part] != other[part]:
                yield Segment(piece.start, chunk.data[part])


def _step_down(memory: Memory, places: int) -> None:
    bus = memory.bus
    bus.is_noisy = True
    change = f"slowing to {format_frequency(bus.clock)}" if bus.slow_down() else "reading them again"
    bus.notice(f"reads disagree in {places} place{'s' * (places != 1)}; {change}")
