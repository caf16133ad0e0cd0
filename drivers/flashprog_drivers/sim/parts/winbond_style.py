"""Parts whose second status register holds SRP1, QE, lock bits and CMP."""

from dataclasses import replace

from flashprog.units import KIB, MIB
from flashprog_drivers.sim import commands as c
from flashprog_drivers.sim.model import Eraser, Part, Protection, Region, Registers, SecurityRegister, Sfdp
from flashprog_drivers.sim.security import SECURITY_REGISTERS, WINBOND_LOCKS

SRP1, QE, CMP, SUS = 1 << 8, 1 << 9, 1 << 14, 1 << 15
WPS, DRIVE = 1 << 18, 3 << 21


def erasers(sector_ms: float, half_ms: float, block_ms: float, *, wide: bool = False) -> tuple[Eraser, ...]:
    return (
        Eraser(0x20, 4 * KIB, sector_ms, 0x21 if wide else None),
        Eraser(0x52, 32 * KIB, half_ms),
        Eraser(0xD8, 64 * KIB, block_ms, 0xDC if wide else None),
    )


def _registers(locks: int, more: int = 0, short_write_clears: int = 0) -> Registers:
    return Registers(
        writable=0xFC | SRP1 | QE | CMP | locks | more,
        one_time=locks,
        short_write_clears=short_write_clears,
        quad_enable=QE,
        srp1=SRP1,
        suspended=SUS,
    )


def _numbered(numbers: range, size: int) -> tuple[SecurityRegister, ...]:
    """Register n is at n000h, and its lock is bit 10 + n."""
    return tuple(SecurityRegister(number << 12, size, 1 << 10 + number) for number in numbers)


_FOUR_UNDER_ONE_LOCK = tuple(SecurityRegister(number << 8, 256, 1 << 10) for number in range(4))
_BLOCKS = Protection(bp=0x1C, tb=0x20, sec=0x40, cmp=CMP)
_TWO_REGISTERS = (
    c.USUAL
    | c.RESET
    | c.UNIQUE_ID
    | c.suspending()
    | SECURITY_REGISTERS
    | {0x01: c.write_registers(0, 2, volatile_by_50=True), 0x35: c.read_register(1), 0x50: c.PREFIX}
)
_THREE_REGISTERS = _TWO_REGISTERS | {
    0x15: c.read_register(2),
    0x31: c.write_registers(1, volatile_by_50=True),
    0x11: c.write_registers(2, volatile_by_50=True),
}
_QPI = {0x38: c.entering_qpi(needs_quad_enable=True)}

GD25Q16E = Part(
    "GD25Q16E",
    "c84015",
    2 * MIB,
    _TWO_REGISTERS,
    device_id=0x14,
    registers=_registers(0x0C00, 1 << 12, CMP | 1 << 12 | QE | SRP1),
    protection=replace(_BLOCKS, strict_chip_erase=True),
    sfdp=Sfdp(quad_enable_code=1),
    erasers=erasers(45, 150, 250),
    security_registers=_numbered(range(2), 1024),
    unique_id_bytes=16,
    resets_asleep=True,
    page_ms=0.4,
    chip_erase_ms=6000,
    read_mhz=80,
)
GD25WQ16E = replace(
    GD25Q16E,
    name="GD25WQ16E",
    jedec_id="c86515",
    registers=_registers(0x0C00, 1 << 12, CMP | QE),
    erasers=erasers(100, 300, 500),
    page_ms=1,
    chip_erase_ms=10_000,
    read_mhz=50,
)
GD25VE16C = replace(
    GD25WQ16E,
    name="GD25VE16C",
    jedec_id="c84215",
    registers=_registers(0x0400, 0, CMP | QE),
    sfdp=Sfdp(9, 0, vendor_table=(0x21003600, 0x64FF799E, 0xFFFFEBFC)),
    erasers=erasers(50, 200, 400),
    security_registers=_FOUR_UNDER_ONE_LOCK,
    resets_asleep=False,
    page_ms=0.7,
    max_mhz=80,
    read_mhz=60,
)
GD25LQ256C = Part(
    "GD25LQ256C",
    "c86019",
    32 * MIB,
    c.without(_TWO_REGISTERS, 0x4B)
    | c.FOUR_BYTE_MODE
    | _QPI
    # Its table of commands for 4-byte mode leaves these out.
    | {code: replace(command, address_bytes=3) for code, command in SECURITY_REGISTERS.items()},
    device_id=0x18,
    registers=replace(_registers(0x3000, 0, CMP | QE), four_byte=1 << 11),
    protection=replace(GD25Q16E.protection, unit=512 * KIB),
    sfdp=Sfdp(9, 0, claims_three_bytes=True, vendor_table=(0x16502000, 0x6477F99E, 0xFFFFEBFC)),
    erasers=erasers(90, 300, 500),
    security_registers=_numbered(range(2, 4), 512),
    qpi_exit=0xFF,
    chip_erase_ms=200_000,
    max_mhz=120,
    read_mhz=80,
)
GT25Q16B = Part(
    "GT25Q16B",
    "c46015",
    2 * MIB,
    _THREE_REGISTERS | _QPI | c.suspending(0xB0, 0x30),
    device_id=0x14,
    registers=replace(_registers(0x0400, DRIVE), factory=DRIVE),
    protection=_BLOCKS,
    sfdp=Sfdp(9, 0, vendor_table=(0x16503600, 0x6477F99E, 0xFFFFCBFC)),
    erasers=erasers(2.5, 2.5, 2.5),
    security_registers=_FOUR_UNDER_ONE_LOCK,
    security_erases_all=True,
    unique_id_bytes=8,
    qpi_exit=0xFF,
    byte_ms=0.1,
    chip_erase_ms=5,
    status_ms=3,
    read_mhz=60,
)

_GENERIC = Part(
    "",
    "",
    2 * MIB,
    _THREE_REGISTERS,
    device_id=0x14,
    registers=_registers(0x3800, DRIVE),
    protection=_BLOCKS,
    sfdp=Sfdp(quad_enable_code=4),
    erasers=erasers(45, 120, 150),
    security_registers=_numbered(range(1, 4), 256),
    unique_id_bytes=8,
    page_ms=0.4,
)


def _winbond(name: str, jedec_id: str, size: int, device_id: int) -> Part:
    """A W25Q of 32 MiB or more, with 4-byte opcodes."""
    return replace(
        _GENERIC,
        name=name,
        jedec_id=jedec_id,
        size=size,
        device_id=device_id,
        commands=_THREE_REGISTERS | WINBOND_LOCKS | c.FOUR_BYTE_MODE | c.EXTENDED_ADDRESS | c.WIDE,
        registers=replace(
            _registers(0x3800, DRIVE | WPS | 1 << 17),
            factory=DRIVE,
            four_byte=1 << 16,
            four_byte_at_power_up=1 << 17,
        ),
        protection=Protection(bp=0x3C, tb=0x40, cmp=CMP, wps=WPS),
        sfdp=Sfdp(minor=5, quad_enable_code=4),
        erasers=erasers(45, 120, 150, wide=True),
        lock_map=(
            Region(64 * KIB, (4 * KIB,)),
            Region(size - 128 * KIB, (64 * KIB,)),
            Region(64 * KIB, (4 * KIB,)),
        ),
        chip_erase_ms=80_000,
        status_ms=10,
        wake_ms=0.003,
        max_mhz=133,
    )


def _stack(name: str, jedec_id: str, dies: int, device_id: int) -> Part:
    part = _winbond(name, jedec_id, dies * 64 * MIB, device_id)
    return replace(
        part,
        commands=dict(part.commands) | c.DIE_SELECT,
        sfdp=Sfdp(quad_enable_code=4, four_byte_table=True),
        dies=dies,
        chip_erase_ms=200_000,
    )


W25Q128JV = replace(
    _winbond("W25Q128JV", "ef4018", 16 * MIB, 0x17),
    commands=_THREE_REGISTERS | WINBOND_LOCKS,
    registers=replace(_registers(0x3800, DRIVE | WPS), factory=DRIVE),
    protection=replace(_BLOCKS, unit=256 * KIB, wps=WPS),
    erasers=_GENERIC.erasers,
    chip_erase_ms=40_000,
)
W25Q256JV = _winbond("W25Q256JV", "ef4019", 32 * MIB, 0x18)
W25Q256FV = replace(
    W25Q256JV,
    name="W25Q256FV",
    commands=c.without(dict(W25Q256JV.commands), 0x12) | _QPI,
    sfdp=Sfdp(9, 0),
    erasers=_GENERIC.erasers,
    bank_follows=True,
    qpi_exit=0xFF,
    page_ms=0.7,
    max_mhz=104,
)

PARTS = (
    GD25Q16E,
    GD25WQ16E,
    GD25VE16C,
    GD25LQ256C,
    GT25Q16B,
    W25Q128JV,
    W25Q256JV,
    W25Q256FV,
    _stack("W25Q01JV", "ef4021", 2, 0x20),
    _stack("W25Q02JV", "ef7022", 4, 0x21),
    replace(
        _winbond("W25M512JV", "ef7119", 64 * MIB, 0x18),
        commands=dict(W25Q256JV.commands) | c.DIE_SELECT,
        dies=2,
        separate_dies=True,
        max_mhz=104,
    ),
    replace(
        _GENERIC,
        name="XM25QH64C",
        jedec_id="204017",
        size=8 * MIB,
        device_id=0x16,
        commands=_THREE_REGISTERS | _QPI,
        protection=replace(_BLOCKS, unit=128 * KIB),
        qpi_exit=0xFF,
        chip_erase_ms=25_000,
    ),
    replace(
        GD25VE16C,
        name="XT25F16B",
        jedec_id="0b4015",
        commands=c.without(_TWO_REGISTERS, 0x4B, 0x75, 0x7A),
        sfdp=Sfdp(minor=1, quad_enable_code=1),
        security_erases_all=True,
        unique_id_bytes=0,
    ),
    replace(
        _GENERIC,
        name="P25Q16H",
        jedec_id="856015",
        # Here 31h writes a configuration register, whose top bit doubles the page.
        commands=_TWO_REGISTERS | {0x15: c.read_register(2), 0x31: c.write_registers(2)},
        registers=_registers(0x3800, 1 << 23, CMP | QE | SRP1),
        sfdp=Sfdp(9, 0, vendor_table=(0x23003600, 0x6477F99E, 0xFFFFCBFC)),
        erasers=(*erasers(8, 8, 8), Eraser(0x81, 256, 8)),
        security_registers=_numbered(range(1, 4), 512),
        unique_id_bytes=16,
        page_ms=2,
        chip_erase_ms=8,
    ),
    replace(
        _GENERIC,
        name="BY25Q128AS",
        jedec_id="684018",
        size=16 * MIB,
        device_id=0x17,
        commands=_THREE_REGISTERS | {0x01: c.write_registers(0, volatile_by_50=True)},
        protection=replace(_BLOCKS, unit=256 * KIB),
        sfdp=Sfdp(9, 0),
        erasers=erasers(50, 150, 250),
        page_ms=0.6,
        chip_erase_ms=60_000,
    ),
    replace(
        _GENERIC,
        name="ZB25VQ16",
        jedec_id="5e6015",
        commands=_THREE_REGISTERS | {0x01: c.write_registers(0, 3, volatile_by_50=True)},
        sfdp=Sfdp(quad_enable_code=5),
        chip_erase_ms=6000,
    ),
)
