"""Whether a journal entry belongs to the chip that is attached."""

from collections.abc import Sequence
from enum import Enum, auto

from flashprog.image.model import Image
from flashprog.operations.job import Job
from flashprog.operations.journal import JournalEntry
from flashprog.operations.memory import Array, memory_named
from flashprog.operations.read import read_twice
from flashprog.operations.session import Session
from flashprog.operations.status import read_status
from flashprog.spans import common, exclude, merge
from flashprog.units import KIB

STATUS_AREA = "status"

_SAMPLE = 32
_EVEN_SAMPLES = 16
#: Fewer bits than this may agree by chance.
_ENOUGH_BITS = 32


class Verdict(Enum):
    THIS_CHIP = auto()
    IN_DOUBT = auto()
    #: This chip needs nothing put back, but a twin of it may.
    UNHARMED = auto()
    ANOTHER_CHIP = auto()


def read_landmarks(job: Job) -> Image:
    """Samples of the array that the job leaves alone: some all over it, and more the nearer to the job."""
    array = Array(job.memory.session)
    touched = job.sectors if job.memory.name == array.name else []
    free = exclude([range(array.size)], touched)
    starts = list(range(0, array.size, max(array.size // _EVEN_SAMPLES, _SAMPLE)))
    starts += [at for span in free[:4] + free[-4:] for at in (span.start, span.stop - _SAMPLE)]
    for distance in (4 * KIB << shift for shift in range(0, 12, 2) if touched):
        starts += touched[0].start - distance, touched[-1].stop + distance
    return read_twice(array, common(merge(range(at, at + _SAMPLE) for at in starts), free))


def tell_apart(landmarks: Image) -> bool:
    """Blank or zeroed samples are the same on any chip."""
    return len({byte for segment in landmarks.segments for byte in segment.data}) > 2


def status_word(registers: Image) -> int:
    return int.from_bytes(registers.get(registers.extent), "little")


def judge_entry(session: Session, entry: JournalEntry) -> Verdict:
    chip = session.chip
    both_have_ids = entry.unique_id is not None and session.unique_id is not None
    same_type = (entry.jedec_id, entry.size) == (chip.jedec_id, chip.size)
    if not same_type or (both_have_ids and entry.unique_id != session.unique_id):
        return Verdict.ANOTHER_CHIP
    found = read_twice(Array(session), entry.landmarks.spans)
    if any(found.get(mark.span) != mark.data for mark in entry.landmarks.segments):
        # Clones can share a unique ID, and another tool may have written to the chip since.
        return Verdict.IN_DOUBT if both_have_ids else Verdict.ANOTHER_CHIP
    if both_have_ids:
        return Verdict.THIS_CHIP
    return _judge_status(session, entry) if entry.area == STATUS_AREA else _judge_sectors(session, entry)


def _judge_status(session: Session, entry: JournalEntry) -> Verdict:
    if (read_status(session).word ^ status_word(entry.new)) & session.chip.protection.mask:
        return Verdict.UNHARMED
    return Verdict.THIS_CHIP if tell_apart(entry.landmarks) else Verdict.IN_DOUBT


def _judge_sectors(session: Session, entry: JournalEntry) -> Verdict:
    """Boards of one series share their landmarks, so the sectors must also look like a job cut short."""
    spans = [sector.span for sector in entry.old.segments]
    present = read_twice(memory_named(session, entry.area), spans)
    states = [[image.get(span) for image in (present, entry.old, entry.new)] for span in spans]
    harmed = [(now, (old, new)) for now, old, new in states if now not in (old, new)]
    if not harmed:
        return Verdict.UNHARMED
    missing = [_bits_missing(now, wholes) for now, wholes in harmed]
    has_traces = sum(_zeros(now).bit_count() for now, _ in harmed) >= _ENOUGH_BITS
    if all(missing) and sum(missing) >= _ENOUGH_BITS and (has_traces or tell_apart(entry.landmarks)):
        return Verdict.THIS_CHIP
    return Verdict.IN_DOUBT


def _bits_missing(now: bytes, wholes: Sequence[bytes]) -> int:
    """A half erased sector has only zeros of the old contents; a half programmed one, of the new.

    Returns how many zeros it lacks of the nearer one, or 0 if it is neither.
    """
    zeros = _zeros(now)
    fitting = [whole for whole in map(_zeros, wholes) if not zeros & ~whole]
    return min(((whole & ~zeros).bit_count() for whole in fitting), default=0)


def _zeros(data: bytes) -> int:
    return int.from_bytes(data) ^ (1 << 8 * len(data)) - 1
