"""Macronix, Micron, Spansion and ISSI parts."""

from dataclasses import replace

from flashprog.units import KIB, MIB
from flashprog_drivers.sim import commands as c
from flashprog_drivers.sim import quirks, security
from flashprog_drivers.sim.model import (
    Command,
    Eraser,
    MapBit,
    Part,
    Protection,
    Region,
    Registers,
    SecurityRegister,
    Sfdp,
)
from flashprog_drivers.sim.parts.winbond_style import erasers

# Macronix: status, configuration (15h), security (2Bh).
_MACRONIX = c.USUAL | security.MACRONIX_OTP | {0x2B: c.read_register(2)}
_MACRONIX_QUAD = Registers(
    0xFC, quad_enable=0x40, program_failed=1 << 21, erase_failed=1 << 22, failure_passes=True
)
MX25L6405 = Part(
    "MX25L6405",
    "c22017",
    8 * MIB,
    c.USUAL,
    device_id=0x16,
    registers=Registers(0xBC),
    protection=Protection(bp=0x3C),
    erasers=(Eraser(0x20, 64 * KIB, 1000), Eraser(0xD8, 64 * KIB, 1000)),
    page_ms=3,
    chip_erase_ms=128_000,
    max_mhz=50,
    read_mhz=20,
)
MX25L6406E = replace(
    MX25L6405,
    name="MX25L6406E",
    commands=_MACRONIX | {0x52: c.erase_command(Eraser(0xD8, 64 * KIB, 400))},
    protection=Protection(bp=0x3C, unit=128 * KIB, folds=True),
    sfdp=Sfdp(9, 0, quad=False, vendor_table=(0x27003600, 0xFFFF4FF6, 0xFFFFCFFE)),
    erasers=(Eraser(0x20, 4 * KIB, 40), Eraser(0xD8, 64 * KIB, 400)),
    security_registers=(SecurityRegister(0, 256, 1 << 17),),
    page_ms=0.6,
    chip_erase_ms=25_000,
    max_mhz=86,
    read_mhz=33,
)
MX25L6436E = replace(
    MX25L6406E,
    name="MX25L6436E",
    commands=_MACRONIX | {0x30: quirks.CLEAR_FAILURES},
    registers=_MACRONIX_QUAD,
    protection=Protection(bp=0x3C, unit=128 * KIB),
    sfdp=Sfdp(9, 0, vendor_table=(0x27003600, 0xFFFF4FF4, 0xFFFFC8D9)),
    dangerous=(0x68,),
    erasers=erasers(60, 500, 700),
    security_registers=(SecurityRegister(0, 512, 1 << 17),),
    page_ms=1.4,
    chip_erase_ms=50_000,
    max_mhz=104,
    read_mhz=50,
)
MX25L12835F = replace(
    MX25L6436E,
    name="MX25L12835F",
    jedec_id="c22018",
    size=16 * MIB,
    device_id=0x17,
    commands=_MACRONIX
    | c.RESET
    | c.suspending(0xB0, 0x30)
    | c.TWO_BYTE_STATUS
    | {0x15: c.read_register(1), 0x35: c.ENTER_QPI},
    registers=replace(_MACRONIX_QUAD, writable=0xCFFC, one_time=0x0800, factory=0x0700, suspended=1 << 19),
    protection=Protection(bp=0x3C, tb=0x0800),
    sfdp=Sfdp(9, 0, vendor_table=(0x27003600, 0x64C0F99D, 0xFFFFCB85)),
    erasers=erasers(30, 150, 280),
    qpi_exit=0xF5,
    page_ms=0.5,
    wake_ms=0.03,
)

# Micron: status, flag status (70h).
_MICRON = (
    c.without(c.CLASSIC, 0x60) | c.RESET | c.suspending() | c.EXTENDED_ADDRESS | c.WIDE_READS | quirks.MICRON
)
N25Q256A = Part(
    "N25Q256A",
    "20ba19100000" + "00" * 14,
    32 * MIB,
    _MICRON,
    registers=Registers(
        0xFC, four_byte=0x0100, suspended=0x4000, ready=0x8000, program_failed=0x1200, erase_failed=0x2200
    ),
    protection=Protection(bp=0x5C, tb=0x20),
    sfdp=Sfdp(9, 0),
    dangerous=(0x12, 0x42, 0x61, 0x81, 0xB1),
    erasers=(Eraser(0x20, 4 * KIB, 250), Eraser(0xD8, 64 * KIB, 700)),
    page_ms=0.5,
    chip_erase_ms=240_000,
    status_ms=1.3,
    max_mhz=108,
    read_mhz=54,
)
N25Q00A = replace(
    N25Q256A,
    name="N25Q00A",
    jedec_id="20ba21100000" + "00" * 14,
    size=128 * MIB,
    commands=c.without(_MICRON, 0xC7) | quirks.DIE_ERASE,
    dies=4,
    micron_stack=True,
)
M25P16 = Part(
    "M25P16",
    "20201510" + "00" * 16,
    2 * MIB,
    c.without(c.USUAL, 0x60, 0x90),
    device_id=0x14,
    registers=Registers(0x9C),
    protection=Protection(bp=0x1C),
    erasers=(Eraser(0xD8, 64 * KIB, 600),),
    page_ms=0.64,
    chip_erase_ms=13_000,
    wake_ms=0.03,
    max_mhz=75,
    read_mhz=33,
)
M25P10 = Part(
    "M25P10",
    "",
    128 * KIB,
    c.CORE | c.POWER_DOWN | {0xC7: c.CHIP_ERASE},
    device_id=0x10,
    registers=Registers(0x8C),
    protection=Protection(bp=0x0C, unit=32 * KIB),
    page=128,
    erasers=(Eraser(0xD8, 32 * KIB, 1000),),
    page_ms=3,
    chip_erase_ms=2000,
    max_mhz=20,
    read_mhz=20,
)

# Spansion and Infineon: status 1, configuration 1 (35h), status 2 (07h), configuration 2 and 3.
_SPANSION = c.CLASSIC | c.WIDE | c.suspending() | c.TWO_BYTE_STATUS
_SPANSION |= {0x35: c.read_register(1), 0x07: c.read_register(2), 0x30: quirks.CLEAR_FAILURES}
_SPANSION_REGISTERS = Registers(
    0xEE9C,
    0x2C00,
    quad_enable=0x0200,
    suspended=1 << 17,
    program_failed=0x40,
    erase_failed=0x20,
    failure_holds=True,
)
_FL_S_MAP = (Region(128 * KIB, (4 * KIB, 64 * KIB)), Region(16 * MIB - 128 * KIB, (64 * KIB,)))
S25FL128S = Part(
    "S25FL128S",
    "0120184d0180",
    16 * MIB,
    _SPANSION
    | c.MAKER_ID
    | quirks.BANK_REGISTER
    | {0xAB: c.POWER_DOWN[0xAB], 0xF0: Command(act=c.soft_reset, while_busy=True)},
    device_id=0x17,
    registers=_SPANSION_REGISTERS,
    protection=Protection(bp=0x1C, unit=256 * KIB, tb=0x2000),
    dangerous=(0x15, 0x42, 0xB9, 0xE9),
    erasers=(Eraser(0x20, 4 * KIB, 130, 0x21), Eraser(0xD8, 64 * KIB, 130, 0xDC)),
    sector_maps=(_FL_S_MAP, _FL_S_MAP[::-1]),
    map_bits=(MapBit(1, 0x04),),
    page_ms=0.25,
    chip_erase_ms=33_000,
    status_ms=140,
    max_mhz=133,
)
_HYBRID = (
    Region(128 * KIB, (4 * KIB,)),
    Region(128 * KIB, (256 * KIB,)),
    Region(64 * MIB - 256 * KIB, (256 * KIB,)),
)
_UNIFORM = (Region(64 * MIB, (256 * KIB,)),)
S25HL512T = Part(
    "S25HL512T",
    "342a1a0f0390",
    64 * MIB,
    _SPANSION
    | c.RESET
    | c.POWER_DOWN
    | quirks.ANY_REGISTER
    | {0x01: c.write_registers(0, 2, volatile_by_50=True), 0x50: c.PREFIX, 0x82: quirks.CLEAR_FAILURES}
    | {0xB7: c.ENTER_FOUR_BYTE, 0xB8: c.LEAVE_FOUR_BYTE},
    registers=replace(_SPANSION_REGISTERS, writable=0x08_0000_269C, one_time=0, four_byte=1 << 31),
    protection=Protection(bp=0x1C, unit=MIB, tb=0x2000),
    sfdp=Sfdp(20, 0, quad_enable_code=5, four_byte_table=True),
    dangerous=(0x15, 0x42, 0xE9),
    erasers=(Eraser(0x20, 4 * KIB, 42, 0x21), Eraser(0xD8, 256 * KIB, 773, 0xDC)),
    sector_maps=(_HYBRID, _HYBRID[::-1], _UNIFORM, _UNIFORM),
    map_bits=(MapBit(4, 0x08, 0x800004), MapBit(1, 0x04, 0x800002)),
    ecc_unit=16,
    page_ms=0.48,
    chip_erase_ms=201_000,
    status_ms=44,
    wake_ms=0.43,
    max_mhz=166,
)

# ISSI: status, function (48h).
_ISSI_ERASERS = (
    Eraser(0x20, 4 * KIB, 100, 0x21),
    Eraser(0x52, 32 * KIB, 140, 0x5C),
    Eraser(0xD8, 64 * KIB, 170, 0xDC),
)
IS25WP256 = Part(
    "IS25WP256",
    "9d7019",
    32 * MIB,
    c.USUAL
    | c.RESET
    | c.WIDE
    | c.UNIQUE_ID
    | c.suspending()
    | c.suspending(0xB0, 0x30)
    | quirks.BANK_REGISTER
    | {0xB7: c.ENTER_FOUR_BYTE, 0x29: c.LEAVE_FOUR_BYTE, 0xD7: c.erase_command(_ISSI_ERASERS[0])}
    | {0x35: c.ENTER_QPI, 0x48: c.read_register(1), 0x42: c.write_registers(1)},
    device_id=0x18,
    registers=Registers(0xF3FC, 0xF300, quad_enable=0x40, suspended=0x0800),
    protection=Protection(bp=0x3C, tb=0x0200),
    sfdp=Sfdp(quad_enable_code=2, claims_three_bytes=True),
    dangerous=(0x15, 0x18, 0x62, 0x65, 0x85, 0xE9),
    erasers=_ISSI_ERASERS,
    unique_id_bytes=16,
    qpi_exit=0xF5,
    page_ms=0.2,
    chip_erase_ms=70_000,
    status_ms=2,
    read_mhz=80,
)


PARTS = (
    MX25L6405,
    MX25L6406E,
    MX25L6436E,
    MX25L12835F,
    N25Q256A,
    N25Q00A,
    M25P16,
    M25P10,
    S25FL128S,
    S25HL512T,
    IS25WP256,
)
