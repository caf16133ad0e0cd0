"""SST, Atmel and Eon parts, and two that are not NOR flash of this kind."""

from dataclasses import replace

from flashprog.units import KIB, MIB
from flashprog_drivers.sim import commands as c
from flashprog_drivers.sim import quirks, security
from flashprog_drivers.sim.model import (
    Command,
    Eraser,
    Part,
    Protection,
    Region,
    Registers,
    SecurityRegister,
    Sfdp,
)
from flashprog_drivers.sim.parts.winbond_style import erasers

SST25VF016B = Part(
    "SST25VF016B",
    "bf2541",
    2 * MIB,
    c.CLASSIC | quirks.sst25(0xAD, 2, status_enables=(0x50, 0x06)),
    device_id=0x41,
    registers=Registers(0xBC, factory=0x1C),
    protection=Protection(bp=0x1C),
    erasers=erasers(18, 18, 18),
    byte_ms=0.007,
    page_ms=0.007,
    chip_erase_ms=35,
    max_mhz=50,
    read_mhz=25,
)
SST25VF010 = replace(
    SST25VF016B,
    name="SST25VF010",
    jedec_id="bf",  # Only the maker, for 90h and ABh: it has no 9Fh.
    size=128 * KIB,
    commands=c.CORE | quirks.sst25(0xAF, 1, status_enables=(0x50,)) | {0x60: c.CHIP_ERASE},
    device_id=0x49,
    registers=Registers(0x8C, factory=0x0C),
    protection=Protection(bp=0x0C, unit=32 * KIB),
    erasers=SST25VF016B.erasers[:2],
    byte_ms=0.014,
    page_ms=0.014,
    chip_erase_ms=70,
    max_mhz=20,
    read_mhz=20,
)
_SST26_END = (Region(32 * KIB, (8 * KIB, 4 * KIB)), Region(32 * KIB, (32 * KIB, 4 * KIB)))
_SST26_MAP = (*_SST26_END, Region(4 * MIB - 128 * KIB, (64 * KIB, 4 * KIB)), *_SST26_END[::-1])
SST26VF032B = Part(
    "SST26VF032B",
    "bf2642",
    4 * MIB,
    c.without(c.CLASSIC, 0x60)
    | c.RESET
    | c.suspending(0xB0, 0x30)
    | security.SST26_LOCKS
    | c.TWO_BYTE_STATUS
    | {0x35: c.read_register(1), 0x38: c.ENTER_QPI},
    registers=Registers(0x8200, factory=0x0800, quad_enable=0x0200, srp0=0x8000, suspended=0x04),
    sfdp=Sfdp(quad_enable_code=5),
    dangerous=(0x85, 0x8D, 0xA5, 0xE8),
    erasers=(Eraser(0x20, 4 * KIB, 18), *(Eraser(0xD8, size, 18) for size in (8 * KIB, 32 * KIB, 64 * KIB))),
    sector_maps=(_SST26_MAP,),
    lock_map=_SST26_MAP,
    qpi_exit=0xFF,
    page_ms=1,
    chip_erase_ms=35,
    read_mhz=40,
)

AT25DF321A = Part(
    "AT25DF321A",
    "1f470100",
    4 * MIB,
    c.CLASSIC | quirks.ATMEL | c.POWER_DOWN | {0xAB: replace(c.POWER_DOWN[0xAB], reply=None)},
    registers=Registers(0x80, failure_passes=True),
    dangerous=(0x33, 0x34, 0x9B),
    erasers=erasers(50, 250, 400),
    lock_map=(Region(4 * MIB, (64 * KIB,)),),
    page_ms=1,
    chip_erase_ms=25_000,
    wake_ms=0.03,
    max_mhz=85,
)
EN25QH64 = Part(
    "EN25QH64",
    "1c7017",
    8 * MIB,
    c.USUAL | c.RESET | security.EON_OTP | {0x38: c.ENTER_QPI},
    device_id=0x16,
    registers=Registers(0xFC, quad_enable=0x40),
    protection=Protection(bp=0x1C, tb=0x20),
    sfdp=Sfdp(9, 0),
    dangerous=(0xC0, 0xC1),
    erasers=(Eraser(0x20, 4 * KIB, 60), Eraser(0xD8, 64 * KIB, 300)),
    security_registers=(SecurityRegister(0x7FF000, 512, 1 << 8),),
    qpi_exit=0xFF,
    page_ms=1.3,
    chip_erase_ms=30_000,
)

# These two answer only their IDs, so they get the smallest array there is.
W25N01GV = Part(
    "W25N01GV",
    "efaa21",
    64 * KIB,
    {0x9F: replace(c.JEDEC_ID[0x9F], dummy_bytes=1)},
    dangerous=(0x01, 0x02, 0x10, 0x1F, 0xA1, 0xD8),
)
AT45DB161E = Part(
    "AT45DB161E",
    "1f26000100",
    64 * KIB,
    c.JEDEC_ID | {0xD7: Command(c.repeating(lambda _chip, _address: b"\xac\x88"))},
    dangerous=(0x02, 0x3D, 0x50, 0x58, 0x59, 0x7C, 0x81, 0x82, 0x83, 0x85, 0x86, 0x88, 0x89, 0x9B, 0xC7),
)


PARTS = (SST25VF016B, SST25VF010, SST26VF032B, AT25DF321A, EN25QH64, W25N01GV, AT45DB161E)
