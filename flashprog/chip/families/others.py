"""The makers whose registers are not Winbond's. On most of them 35h must never be sent."""

from flashprog.chip.families.bits import PAIR, SHORT, layout
from flashprog.chip.families.rules import MHZ, RESET, Family, Scheme, milliseconds
from flashprog.chip.model import BankRegister, Dies, ErrorFlags, ModeSwitch
from flashprog.chip.registers import BlockLocks, LockStyle, StatusWrite
from flashprog.units import KIB, MIB

_THREE_BITS = Scheme(0x1C, mapped=False)
_FOUR_BITS = Scheme(0x3C, mapped=False)
_NO_BITS = Scheme(0)

_PLAIN = Family(layout({0x05: "WIP WEL BP0 BP1 BP2 - - SRWD"}, SHORT), _THREE_BITS, 20 * MHZ)
_QUAD = "WIP WEL BP0 BP1 BP2 BP3 QE SRWD"

# C1h leaves the secured OTP area, which would otherwise stand in for the array.
_MX25 = Family(layout({0x05: _QUAD}, SHORT), _FOUR_BITS, resume=(0x30,), leave_modes=(0xC1,), power_down=0xB9)
_MX25_BP3 = _MX25._replace(status=layout({0x05: "WIP WEL BP0 BP1 BP2 BP3 - SRWD"}, SHORT))
# Their failure flags stay set until 30h, and are not used.
_MX25_45E = _MX25._replace(
    status=layout({0x05: _QUAD, 0x2B: "SOTP LDSO - - - P_FAIL E_FAIL WPSEL"}, SHORT),
    scheme=Scheme(0x3C, unit=128 * KIB),
    block_locks=BlockLocks(LockStyle.BLIND, enabled_by=1 << 15),
)


def _macronix(configuration: str) -> Family:
    # The one-byte write comes first: it cannot touch the one-time TB bit.
    registers = {0x05: _QUAD, 0x15: configuration, 0x2B: "SOTP LDSO PSB ESB - P_FAIL E_FAIL WPSEL"}
    return _MX25._replace(
        status=layout(registers, SHORT, PAIR),
        scheme=Scheme(0x3C, bottom=0x800),
        max_clock=50 * MHZ,
        error_flags=ErrorFlags(0x2B, 0x60),
        block_locks=BlockLocks(LockStyle.BLIND, enabled_by=1 << 23),
        reset=RESET,
    )


def _large_macronix(configuration: str) -> Family:
    return _macronix(configuration)._replace(
        four_byte_opcodes=True, mode_switch=ModeSwitch(flag=(0x15, 0x20)), bank=BankRegister()
    )


_N25Q = Family(
    status=layout({0x05: "WIP WEL BP0 BP1 BP2 TB BP3 SRWD"}, SHORT),
    scheme=Scheme(0x5C, bottom=0x20),
    max_clock=50 * MHZ,
    mode_switch=ModeSwitch(needs_write_enable=True, flag=(0x70, 0x01)),
    bank=BankRegister(),
    dies=Dies(32 * MIB),
    error_flags=ErrorFlags(0x70, 0x32, clear=0x50, read_after_each_write=True),
    resume=(0x7A,),
)
_MT25Q = _N25Q._replace(
    four_byte_opcodes=True,
    dies=Dies(64 * MIB),
    error_flags=ErrorFlags(0x70, 0x32, clear=0x50),
    reset=RESET,
    power_down=0xB9,
)

_S25FL_P = Family(
    status=layout(
        {0x05: "WIP WEL BP0 BP1 BP2 E_ERR P_ERR SRWD", 0x35: "FREEZE QUAD TBPARM BPNV:once - TBPROT LC0 LC1"},
        PAIR,
    ),
    scheme=Scheme(0x1C, bottom=0x2000),
    max_clock=40 * MHZ,
    trusts_sfdp_erasers=False,
    error_flags=ErrorFlags(0x05, 0x60, clear=0x30),
)
# 30h can be set up to mean resume on these, so errors are cleared by 82h.
_S25FS_S = _S25FL_P._replace(
    max_clock=50 * MHZ,
    trusts_sfdp_erasers=True,
    four_byte_opcodes=True,
    error_flags=ErrorFlags(0x05, 0x60, clear=0x82),
    resume=(0x8A, 0x7A),
    reset=RESET,
)

_SST25 = Family(
    status=layout({0x05: "BUSY WEL BP0 BP1 BP2 BP3 AAI BPL"}, SHORT, write_enable=0x50),
    scheme=Scheme(0x1C, at_power_up=True),
    max_clock=20 * MHZ,
    # Programming pauses for the longest time after every word, so a loose limit would cost hours.
    times=milliseconds((0.007, 0.02), (18, 25), (18, 25), (18, 25), (35, 100)),
    auto_increment=(0xAD, 2),
    leave_modes=(0x04,),
)
_LOCKED_AT_POWER_UP = _FOUR_BITS._replace(at_power_up=True)

_IS25 = Family(
    status=layout({0x05: _QUAD}, SHORT),
    scheme=_FOUR_BITS,
    max_clock=33 * MHZ,
    four_byte_opcodes=True,
    mode_switch=ModeSwitch(leave=0x29, flag=(0x16, 0x80)),
    bank=BankRegister(read=0x16, write=0x17),
    resume=(0x7A,),
    reset=RESET,
    power_down=0xB9,
)

# 04h leaves OTP mode, in which a status write would burn one-time bits.
_EN25 = Family(
    layout({0x05: "WIP WEL BP0 BP1 BP2 BP3 - SRP"}, SHORT),
    _FOUR_BITS,
    33 * MHZ,
    leave_modes=(0x04,),
    power_down=0xB9,
)
_EON_BLOCKS = Scheme(0x1C, bottom=0x20, unit=64 * KIB)

FAMILIES = {
    "unknown": Family(),
    "plain": _PLAIN,
    "bp3-qe": Family(layout({0x05: _QUAD}, SHORT), _FOUR_BITS),
    "mx25": _MX25,
    "mx25-05": _MX25._replace(status=_PLAIN.status, scheme=Scheme(0x1C), max_clock=20 * MHZ),
    "mx25-6405": _MX25_BP3._replace(scheme=Scheme(0x3C), max_clock=20 * MHZ),
    "mx25-12805": _MX25_BP3._replace(scheme=Scheme(0x3C), max_clock=33 * MHZ),
    "mx25-06": _MX25_BP3._replace(scheme=Scheme(0x3C, mirrored=True), max_clock=33 * MHZ),
    "mx25-45e": _MX25_45E,
    "mx25-slow": _MX25._replace(max_clock=20 * MHZ),
    "mx25-33mhz": _MX25._replace(max_clock=33 * MHZ),
    "mx25-f": _macronix("ODS0 ODS1 ODS2 TB:once - - DC0 DC1"),
    "mx25-g": _macronix("ODS0 ODS1 - TB:once PBE - DC0 DC1"),
    "mx25-33f": _macronix("ODS0 - - TB:once - - DC -")._replace(block_locks=None),
    "mx25-50f": _macronix("- - - TB:once - - - -")._replace(block_locks=None),
    "mx25-256e": _MX25_45E._replace(mode_switch=ModeSwitch()),
    "mx25-256f": _large_macronix("ODS0 ODS1 ODS2 TB:once - 4BYTE DC0 DC1"),
    "mx25-256g": _large_macronix("ODS0 ODS1 ODS2 TB:once PBE 4BYTE DC0 DC1"),
    "m25p": _PLAIN._replace(scheme=Scheme(0x1C)),
    "m25px": Family(
        layout({0x05: "WIP WEL BP0 BP1 BP2 TB - SRWD"}, SHORT), Scheme(0x1C, bottom=0x20), 33 * MHZ
    ),
    "m45pe": Family(layout({0x05: "WIP WEL - - - - - -"}), _NO_BITS, 20 * MHZ),
    "n25q": _N25Q,
    "mt25q": _MT25Q,
    "mt35x": _MT25Q._replace(scheme=Scheme(0x5C, mapped=False)),
    "s25fl-p": _S25FL_P,
    "s25fl-s": _S25FL_P._replace(
        max_clock=50 * MHZ,
        four_byte_opcodes=True,
        bank=BankRegister(read=0x16, write=0x17),
        resume=(0x8A, 0x7A),
        reset=(0xF0,),
    ),
    "s25fs-s": _S25FS_S,
    "semper": _S25FS_S._replace(
        status=layout({0x05: "WIP WEL BP0 BP1 BP2 E_ERR P_ERR SRWD"}),
        scheme=_THREE_BITS,
        mode_switch=ModeSwitch(leave=0xB8),
        dies=Dies(128 * MIB),
        programs_once=True,
    ),
    "is25": _IS25,
    # The function register, which 48h reads and 42h writes on no other maker's parts.
    "is25-tbs": _IS25._replace(
        status=layout(
            {0x05: _QUAD, 0x48: "- TBS - - IRL0 IRL1 IRL2 IRL3"}, SHORT, StatusWrite(0x42, range(1, 2))
        ),
        scheme=Scheme(0x3C, bottom=0x200),
    ),
    "sst25": _SST25,
    "sst25wf": _SST25._replace(times=milliseconds((0.05, 0.06), (62, 75), (62, 75), (62, 75), (125, 150))),
    "sst25-early": _SST25._replace(
        status=layout({0x05: "BUSY WEL BP0 BP1 - - AAI BPL"}, SHORT, write_enable=0x50),
        scheme=Scheme(0x0C, mapped=False, at_power_up=True),
        auto_increment=(0xAF, 1),
    ),
    "sst25-paged": Family(
        layout({0x05: "BUSY WEL BP0 BP1 BP2 BP3 SEC:id BPL"}, SHORT), _LOCKED_AT_POWER_UP, 33 * MHZ
    ),
    "sst26": Family(
        status=layout({0x05: "BUSY WEL WSE WSP WPLD SEC:id - -", 0x35: "- IOC - BPNV - - - WPEN"}, PAIR),
        scheme=_NO_BITS,
        max_clock=40 * MHZ,
        block_locks=BlockLocks(LockStyle.REGISTER),
        resume=(0x30,),
        reset=RESET,
    ),
    "sst26-a": Family(
        layout({0x05: "BUSY WEL BP0 BP1 BP2 BP3 - BPL"}, SHORT), _LOCKED_AT_POWER_UP, 40 * MHZ, reset=RESET
    ),
    # Bits 5 to 2 act as one when written: all clear unprotects every sector, all set protects them.
    "at25df": Family(
        status=layout({0x05: "BUSY WEL SWP0 SWP1 WPP EPE - SPRL"}, SHORT),
        scheme=Scheme(0x0C, mapped=False, at_power_up=True, arming_bits=0x30),
        max_clock=25 * MHZ,
        error_flags=ErrorFlags(0x05, 0x20),
        power_down=0xB9,
    ),
    "at25dn": Family(
        status=layout({0x05: "BUSY WEL BP0 - WPP EPE - BPL"}, SHORT),
        scheme=Scheme(0x04, mapped=False),
        max_clock=25 * MHZ,
        error_flags=ErrorFlags(0x05, 0x20),
        power_down=0xB9,
    ),
    "s33": _PLAIN._replace(
        status=layout({0x05: "WIP WEL BP0 BP1 BP2 E_FAIL P_FAIL SRWD"}, SHORT),
        scheme=_THREE_BITS._replace(at_power_up=True),
        error_flags=ErrorFlags(0x05, 0x60, clear=0x30),
    ),
    "en25": _EN25,
    "en25q": _EN25._replace(scheme=_EON_BLOCKS._replace(inverted=True)),
    "en25qh": _EN25._replace(scheme=_EON_BLOCKS),
}
