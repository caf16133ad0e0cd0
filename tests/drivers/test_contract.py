"""The promises of `Transport`, which every driver keeps. Opcodes and times are the GD25Q16E's."""

import itertools
import random
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from flashprog.errors import UsageError
from flashprog.transport import Frame, Pause, open_transport, parse_programmer
from flashprog_drivers.sim import SimulatedChip
from tests import serial_bridges
from tests.bridges import USB_BRIDGES

#: The rest of the chip is blank.
CONTENTS = random.Random(0).randbytes(0x20000)
READ_ID, JEDEC_ID = Frame(b"\x9f", 3), bytes.fromhex("c84015")
WRITE_ENABLE, READ_STATUS = Frame(b"\x06"), Frame(b"\x05", 1)
IDLE, WRITE_ENABLED = b"\x00", b"\x02"
LONGEST_PROGRAM = Pause(0.002)


def usb(plug):
    @contextmanager
    def attach(chip):
        with plug(chip) as bridge:
            yield bridge.programmer
        assert (bridge.hazards, bridge.pins_driven, bridge.selected) == (set(), False, False)

    return attach


@contextmanager
def sim(chip):
    Path("chip.bin").write_bytes(chip.array)
    yield "sim:chip=GD25Q16E,file=chip.bin"


BRIDGES = {name: usb(plug) for name, plug in USB_BRIDGES.items()} | {
    "serprog-tcp": serial_bridges.serprog_tcp,
    "serprog-serial": serial_bridges.serprog_serial,
    "spidev": serial_bridges.spidev,
    "sim": sim,
}


@pytest.fixture(params=BRIDGES)
def programmer(request):
    with BRIDGES[request.param](SimulatedChip("GD25Q16E", CONTENTS)) as programmer:
        yield programmer


@pytest.fixture
def transport(programmer):
    with closing(open_transport(programmer)) as transport:
        transport.set_clock(8_000_000)
        yield transport


def read(address, size):
    return Frame(b"\x03" + address.to_bytes(3), size)


def program(address, data):
    return Frame(b"\x02" + address.to_bytes(3) + data)


def test_it_can_be_closed_twice_and_opened_again(programmer):
    for _ in range(2):
        with closing(open_transport(programmer)) as transport:
            assert transport.bridge.driver == parse_programmer(programmer)[0]
            assert transport.exchange(READ_ID) == JEDEC_ID
            transport.close()


def test_an_unknown_option_is_refused(programmer):
    with pytest.raises(UsageError, match="no option 'colour'"):
        open_transport(f"{programmer},colour=red")


def test_only_frames_that_receive_have_a_reply(transport):
    assert list(transport.run([])) == []
    steps = [READ_STATUS, WRITE_ENABLE, Pause(0), READ_STATUS, Pause(0.0001), READ_ID]
    assert list(transport.run(iter(steps))) == [IDLE, WRITE_ENABLED, JEDEC_ID]
    assert transport.exchange(Frame(b"\x04")) == b""
    assert transport.exchange(READ_STATUS) == IDLE


def test_replies_of_every_size_come_in_order_as_bytes(transport):
    sizes = [1, 27, 28, 255, 503, 504, 510, 1021, 4093, 65536]
    sizes = [min(size, transport.max_receive) for size in sizes]
    replies = list(transport.run(read(size, size) for size in sizes))
    assert replies == [CONTENTS[size : 2 * size] for size in sizes]
    assert {type(reply) for reply in replies} == {bytes}


def test_the_longest_send_is_one_frame(transport):
    padding = min(transport.max_send, 65536) - 4
    assert transport.exchange(Frame(read(0, 0).send + bytes(padding), 4)) == CONTENTS[padding : padding + 4]


def test_pauses_let_a_batch_of_pages_program(transport):
    size = min(256, transport.max_send - 4)
    pages = {0x100000 + 256 * page: CONTENTS[page : page + size] for page in range(4)}
    steps = [
        step
        for address, data in pages.items()
        for step in (WRITE_ENABLE, READ_STATUS, program(address, data), LONGEST_PROGRAM)
    ]
    assert list(transport.run(steps)) == [WRITE_ENABLED] * len(pages)
    assert list(transport.run(read(address, size) for address in pages)) == list(pages.values())


def test_it_works_after_a_batch_is_closed_early(transport):
    with closing(transport.run(read(at, 200) for at in itertools.cycle(range(1000)))) as replies:
        assert next(replies) == CONTENTS[:200]
    assert transport.exchange(READ_ID) == JEDEC_ID


def test_it_works_after_the_steps_raise(transport):
    def steps():
        yield from [read(0, 200)] * 120
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(transport.run(steps()))
    assert transport.exchange(READ_ID) == JEDEC_ID


def test_the_clock_is_not_above_the_request_and_costs_follow_it(transport):
    slowest = transport.set_clock(1)
    for asked in (400_000, 1_000_000, 7_000_000, 25_000_000):
        hertz = transport.set_clock(asked)
        assert hertz <= max(asked, slowest)
        assert transport.set_clock(hertz) == hertz
        assert transport.costs.per_byte >= 0.999 * 8 / hertz
        assert transport.exchange(READ_ID) == JEDEC_ID
