"""Volatile locks on single blocks, which some chips use in place of protection bits."""

from flashprog.chip.registers import BlockLocks, LockStyle
from flashprog.operations.opcodes import WRITE_DISABLE, WRITE_ENABLE, alone
from flashprog.operations.session import Session
from flashprog.operations.status import Status
from flashprog.spans import merge, split, subtract, touching
from flashprog.transport import Frame, Pause, Step
from flashprog.units import KIB

_BLOCK = 64 * KIB
_SETTLE = Pause(0.001)


def locks_in_use(session: Session, status: Status) -> BlockLocks | None:
    locks = session.chip.block_locks
    return locks if locks and (not locks.enabled_by or status.word & locks.enabled_by) else None


def locked_spans(session: Session, locks: BlockLocks) -> list[range]:
    size = session.chip.size
    if locks.style is LockStyle.PER_BLOCK:
        session.addresses.reach_side(wide=True)
        units = _lock_units(size)
        frames = [Frame(b"\x3d" + session.addresses.encode(unit.start), 1) for unit in units]
        passes = [session.bus.run(frames) for _ in range(3)]
        return merge(
            unit for unit, *votes in zip(units, *passes, strict=True) if sum(v[0] & 1 for v in votes) > 1
        )
    if locks.style is LockStyle.REGISTER:
        return _decode_register(size, session.bus.ask(b"\x72", (size // _BLOCK + 16) // 8))
    return [range(size)]


def unlock_all(session: Session) -> None:
    session.bus.run([WRITE_ENABLE, *alone(0x98), _SETTLE, WRITE_DISABLE])


def relock(session: Session, locks: BlockLocks, spans: list[range]) -> None:
    """Lock just these spans again. Other styles have no safe way, and lock again at power-up."""
    if locks.style is not LockStyle.PER_BLOCK:
        return
    session.addresses.reach_side(wide=True)
    size = session.chip.size
    steps: list[Step] = [WRITE_ENABLE, *alone(0x7E), _SETTLE]
    for unit in touching(_lock_units(size), subtract(range(size), spans)):
        steps += WRITE_ENABLE, Frame(b"\x39" + session.addresses.encode(unit.start))
    session.bus.run([*steps, WRITE_DISABLE])


def _lock_units(size: int) -> list[range]:
    """The first and the last block have a lock for each 4 KiB sector."""
    first, *middle, last = split(range(size), _BLOCK)
    return [*split(first, 4 * KIB), *middle, *split(last, 4 * KIB)]


def _decode_register(size: int, register: bytes) -> list[range]:
    """SST26. From bit 0: the 64 KiB blocks, the two of 32 KiB, then two locks for each of 8 KiB."""
    half = _BLOCK // 2
    units = [
        *split(range(_BLOCK, size - _BLOCK), _BLOCK),
        range(half, _BLOCK),
        range(size - _BLOCK, size - half),
    ]
    for small in (*split(range(half), 8 * KIB), *split(range(size - half, size), 8 * KIB)):
        units += small, small
    bits = int.from_bytes(register)
    return merge(unit for index, unit in enumerate(units) if bits >> index & 1)
