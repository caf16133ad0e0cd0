"""Carrying out a plan so that a cut at any moment loses nothing, and checking the result."""

from flashprog.errors import MismatchError, StuckCellError
from flashprog.events import Phase
from flashprog.image.model import Image
from flashprog.operations.aliases import Witnesses, check_not_mirrored
from flashprog.operations.erase import erase
from flashprog.operations.plan import Need, Plan, Sector
from flashprog.operations.planner import Planner
from flashprog.operations.program import program
from flashprog.operations.read import describe, differences, mismatch_facts
from flashprog.operations.recovery import Recovery
from flashprog.operations.survey import judge
from flashprog.spans import common, total, touching

#: One for sectors that only began blank, and one for bad luck.
_REPAIRS = 2
_FEW_CELLS = 16


class Rewrite:
    """`before` is what the job's edge sectors held."""

    def __init__(self, planner: Planner, recovery: Recovery, before: Image) -> None:
        self._planner = planner
        self._job = planner.job
        self._memory = planner.job.memory
        self._target = planner.target
        self._recovery = recovery
        self._before = before
        self.erased = 0
        self.programmed = 0

    def run(self, plan: Plan, *, verify: bool) -> None:
        """The sectors that hold bytes to keep go first, so those are off the chip for the least time."""
        edges, rest = plan.split(self._job.edges + self._recovery.saved_sectors.spans)
        with self._memory.bus.uninterrupted():
            self._make_right(edges, verify=True)
            self._recovery.drop_sectors()
        self._make_right(rest, verify=verify)

    def _make_right(self, plan: Plan, *, verify: bool) -> None:
        sectors = touching(self._job.sectors, plan.checks)
        for repairs_left in reversed(range(_REPAIRS + 1)):
            wrong = self._carry_out(plan, verify)
            if not wrong.segments:
                return
            self._memory.session.confirm()
            check_not_mirrored(self._memory, wrong, self._target)
            if not repairs_left:
                raise self._failure(wrong)
            bad = set(touching(sectors, wrong.spans))
            plan = self._planner.plan(
                [
                    judge(self._memory, span, wrong, self._target)
                    if span in bad
                    else Sector(span, Need.NOTHING)
                    for span in sectors
                ]
            )

    def _carry_out(self, plan: Plan, verify: bool) -> Image:
        """Returns what is wrong afterwards."""
        memory = self._memory
        if not plan.checks:
            return Image()
        witnesses = Witnesses(memory, plan)
        self._recovery.save_sectors(touching(self._job.edges, plan.erased), self._before, self._target)
        memory.session.confirm()
        memory.bus.safe_point()
        memory.session.touched = True
        self.erased += total(plan.erased)
        self.programmed += total(plan.programs)
        erase(memory, plan.erases)
        program(memory, self._target, plan.programs)
        self._recovery.note_programmed()
        witnesses.check()
        return differences(memory, self._target, plan.checks, Phase.VERIFY) if verify else Image()

    def _failure(self, wrong: Image) -> MismatchError:
        kept = common(wrong.spans, self._job.kept)
        if self._job.kept and all(wrong.get(span) == self._target.get(span) for span in kept):
            self._recovery.drop_sectors()
        facts = mismatch_facts(wrong, self._target)
        if facts["count"] <= _FEW_CELLS:
            return StuckCellError(
                f"a cell is stuck: {describe(facts)}",
                f"It stayed wrong through {_REPAIRS + 1} tries. The chip is worn or damaged; replace it.",
                **facts,
            )
        return MismatchError(
            f"the chip does not hold what was written: {describe(facts)}",
            "It may be protected in a way that is not known, or its supply may sag while it writes. "
            "Check WP#, `flashprog status` and `flashprog doctor`.",
            **facts,
        )
