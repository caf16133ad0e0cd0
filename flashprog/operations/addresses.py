"""Reaching every address of a big chip, and leaving its address mode as it was found."""

from flashprog.chip.model import Addressing, Chip
from flashprog.errors import ChipError
from flashprog.operations.bus import Bus
from flashprog.operations.opcodes import WRITE_DISABLE, WRITE_ENABLE, alone
from flashprog.transport import Frame
from flashprog.units import MIB

_BANK = 16 * MIB


class Addresses:
    def __init__(self, bus: Bus, chip: Chip) -> None:
        self._bus = bus
        self._chip = chip
        #: `reach` must be called again before a multiple of this is crossed.
        self.window = (
            _BANK if chip.addressing is Addressing.BANK else chip.dies.size if chip.dies else chip.size
        )
        self._width = 3 if chip.addressing in (Addressing.THREE_BYTES, Addressing.BANK) else 4
        self._wraps_at = chip.dies.size if chip.dies and chip.dies.separate else 1 << 8 * self._width
        self._reached: int | None = None
        self._found_mode: bool | None = None
        self._found_bank: int | None = None

    def encode(self, address: int) -> bytes:
        return (address % self._wraps_at).to_bytes(self._width)

    def reach(self, address: int) -> None:
        """Get the idle chip ready for array commands at this address."""
        chip, window = self._chip, address // self.window
        if window == self._reached:
            return
        self._remember_bank()
        if chip.dies and chip.dies.select is not None:
            self._bus.run([Frame(bytes([chip.dies.select, address // chip.dies.size]))])
        if chip.addressing is Addressing.MODE:
            self._use_mode(four_bytes=True)
        elif self._width == 3:
            self._use_mode(four_bytes=False)
            self._set_bank(address // _BANK)
        self._reached = window

    def widen(self) -> int:
        """Get ready for commands that have no 4-byte opcode, and return their address width."""
        if self._width == 3 or self._chip.addressing is Addressing.FOUR_BYTES:
            self.reach(0)
            return self._width
        self._remember_bank()
        self._use_mode(four_bytes=True)
        return 4 if self._chip.mode_switch else 3

    def narrow(self) -> int:
        """Like `widen`, but for three bytes where possible: parts differ on whether 48h follows the mode."""
        self.reach(0)
        if self._width == 3 or self._chip.addressing is Addressing.FOUR_BYTES:
            return self._width
        self._reached = None
        self._use_mode(four_bytes=False)
        self._set_bank(0)
        return 3

    def restore(self) -> None:
        dies, reached, self._reached = self._chip.dies, self._reached, None
        if reached and dies and dies.select is not None:
            self._bus.run([Frame(bytes([dies.select, 0]))])
        if self._found_mode is not None:
            self._use_mode(four_bytes=self._found_mode)
        if self._found_bank is not None:
            self._set_bank(self._found_bank)
        self._found_mode = self._found_bank = None

    def in_four_byte_mode(self) -> bool | None:
        """None if the chip gives no sign."""
        switch = self._chip.mode_switch
        if switch is None:
            return self._chip.addressing is Addressing.FOUR_BYTES
        if switch.flag:
            opcode, mask = switch.flag
            return bool(self._bus.register(opcode) & mask)
        # The fifth byte moves the data only if it is part of the address. Uniform data shows nothing.
        at_zero, at_one = (self._bus.ask(bytes([0x03, 0, 0, 0, last]), 32) for last in (0, 1))
        return None if len(set(at_zero + at_one)) == 1 else at_zero != at_one

    def mode_was_lost(self) -> bool:
        """A dip in the supply resets the mode, after which every address is misread."""
        relied_on = self._chip.addressing is Addressing.MODE and self._reached is not None
        return relied_on and self.in_four_byte_mode() is False

    def _use_mode(self, *, four_bytes: bool) -> None:
        switch = self._chip.mode_switch
        if switch is None:
            return
        present = self.in_four_byte_mode()
        if self._found_mode is None:
            self._found_mode = bool(present)
        if present == four_bytes:
            return
        command = alone(switch.enter if four_bytes else switch.leave)
        self._bus.run([WRITE_ENABLE, *command, WRITE_DISABLE] if switch.needs_write_enable else command)
        if self.in_four_byte_mode() == (not four_bytes):
            raise ChipError(
                f"the chip does not {'enter' if four_bytes else 'leave'} 4-byte address mode",
                "Name the part with --chip, or describe it in a chip file.",
            )

    def _remember_bank(self) -> None:
        # On some parts every 4-byte address also lands in this register.
        if self._chip.bank and self._found_bank is None:
            self._found_bank = self._bus.register(self._chip.bank.read)

    def _set_bank(self, value: int) -> None:
        bank = self._chip.bank
        if bank is None or self._bus.register(bank.read) == value:
            return
        self._bus.run([WRITE_ENABLE, Frame(bytes([bank.write, value])), WRITE_DISABLE])
        if self._bus.register(bank.read) != value:
            raise ChipError("the chip's bank register cannot be set", "Name the part with --chip.")
