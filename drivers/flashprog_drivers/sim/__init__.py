"""Flash chips modelled from their data sheets, and a bridge to them that needs no hardware."""

from flashprog_drivers.sim.chip import SimulatedChip
from flashprog_drivers.sim.parts import PARTS
from flashprog_drivers.sim.simulator import Simulator

__all__ = ["PARTS", "SimulatedChip", "Simulator"]
