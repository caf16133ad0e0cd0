"""A write from start to end: look, plan, refuse or make room, and then hand over to `Rewrite`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from flashprog.chip.model import Eraser
from flashprog.errors import ChipError, FlashprogError, ProtectedError
from flashprog.files import StrPath
from flashprog.image.model import Image
from flashprog.operations.backup import Backup
from flashprog.operations.job import Job
from flashprog.operations.memory import Array, Memory
from flashprog.operations.plan import Need, Plan, Prices, Sector, make_plan
from flashprog.operations.program import wire_time
from flashprog.operations.protect import ProtectionStatus, lifted, needs_journal, read_protection
from flashprog.operations.read import read_twice
from flashprog.operations.recovery import Recovery
from flashprog.operations.rewrite import Rewrite
from flashprog.operations.session import Session
from flashprog.operations.status import Lock, locked
from flashprog.operations.survey import survey
from flashprog.spans import common, exclude, total, touching
from flashprog.units import format_span, format_spans


@dataclass(frozen=True)
class WriteResult:
    """Counts are in bytes. After a dry run they say what would happen."""

    #: What was asked for.
    spans: tuple[range, ...]
    erased: int
    programmed: int
    #: Of what was asked for, this much was already right.
    unchanged: int
    #: The rest of the chip.
    kept: int
    verified: bool
    #: It finished a job that had been cut short.
    resumed: bool
    dry_run: bool
    #: The time taken or, after a dry run, an estimate.
    seconds: float
    plan: Plan
    protected: tuple[range, ...]
    backup: Path | None = None
    #: Set by a dry run: why the real one would not start.
    refusal: ProtectedError | None = None


def write(
    job: Job,
    recovery: Recovery,
    *,
    unprotect: bool = False,
    backup: StrPath | None = None,
    dry_run: bool = False,
    verify: bool = True,
) -> WriteResult:
    memory, session = job.memory, job.memory.session
    session.touched = recovery.resumed
    start = memory.bus.transport.now()
    copy = Backup(backup, job) if backup else None
    protection = read_protection(session) if isinstance(memory, Array) else None

    present = read_twice(memory, job.edges)
    saved = recovery.saved_sectors
    before = Image([*saved.segments, *present.within(exclude(job.edges, saved.spans)).segments])
    target = Image([*job.wanted.segments, *before.within(job.kept).segments])
    plan_with = partial(_plan, job, target)
    trust_blank = verify and bool(memory.erasers) and not session.chip.programs_once
    sectors = survey(memory, target, job.sectors, present, partial(plan_with, protection), trust_blank)
    sectors = _erasing_again(sectors, saved.spans)

    changing = [sector.span for sector in sectors if sector.need is not Need.NOTHING]
    in_the_way = protection if protection and common(changing, protection.protected) else None
    replan = partial(plan_with, None if in_the_way else protection)
    plan = replan(sectors)
    _check_erasable(job, sectors, plan, before)
    refusal = _refusal(in_the_way, changing, unprotect) if in_the_way else None

    spans = job.wanted.spans
    result = WriteResult(
        spans=tuple(spans),
        erased=total(plan.erased),
        programmed=total(plan.programs),
        unchanged=total(exclude(spans, plan.checks)),
        kept=memory.size - total(spans),
        verified=verify and not dry_run,
        resumed=recovery.resumed,
        dry_run=dry_run,
        seconds=plan.seconds,
        plan=plan,
        protected=protection.protected if protection else (),
        refusal=refusal,
    )
    if dry_run:
        return result
    if refusal:
        raise refusal

    recovery.take_hold()
    if copy:
        copy.save()
    rewrite = Rewrite(job, recovery, before, target, replan)
    with _unprotected(session, recovery, in_the_way):
        rewrite.run(plan, verify=verify)
    if copy:
        session.confirm()
        copy.close()
    return replace(
        result,
        erased=rewrite.erased,
        programmed=rewrite.programmed,
        seconds=memory.bus.transport.now() - start,
        backup=copy.path if copy else None,
    )


def _plan(job: Job, target: Image, protection: ProtectionStatus | None, sectors: Sequence[Sector]) -> Plan:
    """Plan around `protection`, and sweep along no sector that holds bytes to keep."""
    memory, edges = job.memory, set(job.edges)
    spared = [sector.span for sector in sectors if sector.span in edges and sector.need is not Need.ERASE]
    spared += protection.protected if protection else ()
    return make_plan(sectors, target, _erasers(memory, protection), memory.page_size, _prices(memory), spared)


def _erasers(memory: Memory, protection: ProtectionStatus | None) -> Sequence[Eraser]:
    """Some chips drop a chip erase for protection bits that protect nothing."""
    if protection and protection.status.word & memory.session.chip.protection.mask:
        return [eraser for eraser in memory.erasers if eraser.takes_address] or memory.erasers
    return memory.erasers


def _prices(memory: Memory) -> Prices:
    costs = memory.bus.transport.costs
    page = wire_time(memory) + memory.session.chip.program_time.typical
    return Prices(program=page / memory.page_size, read=costs.per_byte, command=4 * costs.round_trip)


def _erasing_again(sectors: list[Sector], cut_short: list[range]) -> list[Sector]:
    """A cell that was half erased may read as 1 today and as 0 tomorrow."""
    doubtful = set(touching((sector.span for sector in sectors if sector.need is Need.PROGRAM), cut_short))
    return [sector._replace(need=Need.ERASE) if sector.span in doubtful else sector for sector in sectors]


def _check_erasable(job: Job, sectors: Sequence[Sector], plan: Plan, before: Image) -> None:
    chip = job.memory.session.chip
    hint = "Name the part with --chip, or give its erase commands in a chip file; docs/chips.md shows how."
    if left := exclude((sector.span for sector in sectors if sector.need is Need.ERASE), plan.erased):
        raise ChipError(f"no erase command is known for {format_span(left[0])} of {chip.name}", hint)
    # The size of such a part is only what its ID suggests, and a chip erase would clear whatever is beyond.
    guessed = not chip.candidates and not any(eraser.takes_address for eraser in job.memory.erasers)
    if guessed and plan.erases and any(before.get(span).strip(b"\xff") for span in job.kept):
        raise ChipError(f"no erase size is known for {chip.name}, so it can be rewritten only whole", hint)


def _refusal(protection: ProtectionStatus, changing: list[range], unprotect: bool) -> ProtectedError | None:
    ranges = format_spans(touching(protection.protected, changing))
    message = f"{'' if protection.exact else 'some of '}{ranges} is write-protected"
    if not protection.block_locks and protection.lock in (Lock.POWER_CYCLE, Lock.FOREVER):
        lock = locked(protection.lock)
        return ProtectedError(f"{message}, and {lock.message}", lock.hint)
    if unprotect or protection.automatic:
        return None
    needs_pin = protection.lock is Lock.WP and not protection.status.wp_pin_is_data
    return ProtectedError(
        message,
        "Add --unprotect to lift the protection for this job and put it back afterwards."
        + " The status register is locked while WP# is low, so that pin must be high." * needs_pin,
    )


@contextmanager
def _unprotected(session: Session, recovery: Recovery, protection: ProtectionStatus | None) -> Iterator[None]:
    """Lift `protection`, if any, and put back both that and what an earlier run lifted."""
    if protection and needs_journal(session, protection):
        recovery.save_status(protection.status)
    try:
        with lifted(session, protection) if protection else nullcontext():
            yield
    except BaseException:
        with suppress(FlashprogError):
            recovery.put_status_back()
        raise
    recovery.put_status_back()
