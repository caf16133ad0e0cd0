"""Finding the fastest clock that the wiring carries without errors."""

from collections.abc import Iterator

from flashprog.chip.identify import presence_command
from flashprog.chip.model import Chip
from flashprog.errors import LinkError
from flashprog.operations.bus import SLOW_CLOCK, WIRING_ADVICE, Bus
from flashprog.transport import Frame
from flashprog.units import KIB, format_frequency

#: The start of the array in either address mode.
_READ_ARRAY = b"\x03\x00\x00\x00\x00"
_READ_SFDP = b"\x5a\x00\x00\x00\x00"
_LONG_READS = (KIB, 4 * KIB, 16 * KIB)
_SECONDS_FOR_A_LONG_READ = 0.05


class LinkTest:
    """Compares reads with each other, and with what a slow clock gave.

    Reads that agree are not enough: a late data line shifts every one alike, and a blank array has no
    edges to get wrong. The ID and the SFDP table have edges on every chip.
    """

    def __init__(self, bus: Bus, chip: Chip) -> None:
        self._bus = bus
        self._longest = bus.transport.max_receive
        frames = [Frame(*presence_command(chip)), Frame(_READ_ARRAY, min(128, self._longest))]
        if chip.sfdp:
            frames.append(Frame(_READ_SFDP, min(128, self._longest)))
        bus.set_clock(SLOW_CLOCK)
        self._known = {frame: bus.ask(*frame) for frame in frames}

    def errors(self, *, thorough: bool) -> Iterator[tuple[int, int]]:
        """The wrong bytes, and all bytes, of ever longer trials at the present clock."""
        for size in _LONG_READS:
            slow = size * self._bus.transport.costs.per_byte > _SECONDS_FOR_A_LONG_READ
            if slow and not thorough and size > KIB:
                return
            short = list(self._known) * max(1, size // (2 * KIB))
            long = [Frame(_READ_ARRAY, min(size, self._longest))] * 2
            *answers, first, second = replies = self._bus.run(short + long)
            pairs = [(first, second), *zip(answers, map(self._known.__getitem__, short), strict=True)]
            wrong = sum(a != b for x, y in pairs if x != y for a, b in zip(x, y, strict=True))
            yield wrong, sum(map(len, replies))


def choose_clock(bus: Bus, chip: Chip) -> None:
    test = LinkTest(bus, chip)
    bus.set_clock(chip.max_clock)
    fastest = bus.clock
    while any(wrong for wrong, _ in test.errors(thorough=bus.clock < fastest)):
        if bus.slow_down():
            continue
        # A bridge with one clock gets a second, longer chance: rare errors are handled as they come.
        if bus.clock == fastest and not any(wrong for wrong, _ in test.errors(thorough=True)):
            return
        raise LinkError(
            f"no clock is clean: reads disagree even at {format_frequency(bus.clock)}", WIRING_ADVICE
        )
    if bus.clock < fastest:
        bus.notice(f"reads disagree at {format_frequency(fastest)}; using {format_frequency(bus.clock)}")
