"""Every part that can be simulated."""

from flashprog.errors import UsageError
from flashprog_drivers.sim.model import Part
from flashprog_drivers.sim.parts import macronix_micron_spansion_issi, others, winbond_style

DEFAULT_PART = "GD25Q16E"
PARTS = {
    part.name: part for part in (*winbond_style.PARTS, *macronix_micron_spansion_issi.PARTS, *others.PARTS)
}


def find_part(name: str) -> Part:
    if name.upper() not in PARTS:
        raise UsageError(f"the simulator has no chip {name!r}", f"Choose from: {', '.join(sorted(PARTS))}.")
    return PARTS[name.upper()]
