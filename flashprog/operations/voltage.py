"""The chip's supply against what the user says that the bridge drives. Software cannot measure it."""

from flashprog.chip.model import Chip
from flashprog.errors import VoltageError


def voltage_warning(chip: Chip, voltage: float | None) -> str | None:
    if _lacks_adapter(chip, voltage):
        return f"{chip.name} is a 1.8 V part: 3.3 V can damage it. Use an adapter, and give --voltage 1.8"
    if chip.voltage and voltage and not chip.voltage[0] <= voltage <= chip.voltage[1]:
        return "{} takes {:g} to {:g} V, not {:g} V".format(chip.name, *chip.voltage, voltage)
    return None


def check_voltage(chip: Chip, voltage: float | None) -> None:
    """Before an erase or a write."""
    if _lacks_adapter(chip, voltage):
        raise VoltageError(
            f"{chip.name} is a 1.8 V part, and most bridges drive 3.3 V or more",
            "Put a 1.8 V adapter between them, and confirm that with --voltage 1.8.",
        )


def _lacks_adapter(chip: Chip, voltage: float | None) -> bool:
    return chip.is_1v8_only and (voltage is None or voltage > 2)
