"""protect, status and otp on the command line."""

from pathlib import Path

import pytest

from tests.support import run


def sim(*words, **state):
    return run("-p", "sim:file=chip.bin" + "".join(f",{key}={value}" for key, value in state.items()), *words)


def test_protect_set_status_and_clear():
    assert sim("protect", "set", "--offset", "0x1f0000", "--length", "64K", "--lock", "wp").code == 0
    shown = sim("protect", "status", "--json").json
    assert (shown["protected"], shown["lock"]) == ([{"offset": 0x1F0000, "length": 0x10000}], "wp")
    assert "0x1f0000-0x1fffff" in sim("protect", "status").out
    refused = sim("protect", "clear", wp_low=1)
    assert refused.code == 5 and "WP# is low" in refused.err
    assert sim("protect", "clear").code == 0
    assert sim("status", "--json").json["status_registers"] == [0, 0]


def test_a_lock_alone_keeps_the_range():
    result = sim("protect", "set", "--lock", "power-cycle", "--json", status=0x24).json
    assert (result["protected"], result["lock"]) == ([{"offset": 0, "length": 0x10000}], "power-cycle")


def test_protect_list_marks_what_is_permanent():
    ranges = sim("protect", "list", "--json", chip="MX25L12835F").json["ranges"]
    assert {"offset": 0, "length": 0x10000, "permanent": True} in ranges
    assert {"offset": 0xFF0000, "length": 0x10000, "permanent": False} in ranges


def test_write_exits_5_until_it_may_unprotect():
    Path("a.bin").write_bytes(b"abc")
    refused = sim("write", "a.bin", "--json", status=0x24)
    assert (refused.code, refused.json["error"]["chip_state"]) == (5, "untouched")
    assert sim("write", "a.bin", "--unprotect").code == 0
    assert Path("chip.bin").read_bytes()[:4] == b"abc\xff"
    assert sim("status", "--json").json["status_registers"] == [0x24, 0]


def test_status_names_each_bit_and_sets_by_name():
    assert sim("status", "set", "qe=1", "BP0=1", "--volatile").code == 0
    bits = sim("status", "--json").json["status"]
    assert {name for name, value in bits.items() if value} == {"QE", "BP0"}
    assert "quad enable" in sim("status").out
    assert sim("status", "--json", power_cycle=1).json["status"]["QE"] == 0


def test_otp_write_read_erase_and_lock():
    Path("key.bin").write_bytes(b"key")
    assert sim("otp", "write", "key.bin", "--register", "1", "--offset", "2").code == 0
    assert sim("otp", "read", "-", "--register", "1", "--length", "6").stdout == b"\xff\xffkey\xff"
    assert sim("otp", "erase", "--register", "1", "--offset", "3").code == 0
    assert sim("otp", "read", "all.bin").code == 0
    assert Path("all.bin").read_bytes() == b"\xff" * 1026 + b"k" + b"\xff" * 1021
    assert sim("otp", "lock", "--register", "1").code == 5
    assert sim("otp", "lock", "--register", "1", "--permanent").code == 0
    registers = sim("otp", "info", "--json").json["registers"]
    assert [(r["number"], r["size"], r["locked"]) for r in registers] == [(0, 1024, False), (1, 1024, True)]
    assert sim("otp", "write", "key.bin", "--register", "1").code == 5


def test_otp_lock_says_which_registers_the_bit_covers():
    assert "registers 1, 2, 3, 4" in sim("otp", "lock", "--register", "2", chip="GT25Q16B").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("protect set", "no range"),
        ("protect set --all --offset 0", "--all"),
        ("protect set --offset 0 --length 90K", "nearest"),
        ("status set QE", "no value"),
        ("status set QE=1 QE=0", "twice"),
        ("status set QF=1", "no status bit"),
        ("otp erase --register 7", "It has 0, 1"),
        ("otp read a.bin --offset 4", "--register"),
    ],
)
def test_mistakes_exit_2_with_their_cause(words, cause):
    result = sim(*words.split())
    assert result.code == 2 and cause in result.err
