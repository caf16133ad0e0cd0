"""Flash chips modelled from their data sheets, and a bridge to them that needs no hardware.

Listing bridges loads every driver, so the models are imported only when they are used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flashprog_drivers.sim.simulator import Simulator

__all__ = ["PARTS", "SimulatedChip", "Simulator"]

if TYPE_CHECKING:
    from flashprog_drivers.sim.chip import SimulatedChip
    from flashprog_drivers.sim.parts import PARTS
else:

    def __getattr__(name: str) -> object:
        if module := {"PARTS": "parts", "SimulatedChip": "chip"}.get(name):
            return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
