"""Whatever the parsers are given, they return the right data or raise an error of ours."""

import io
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flashprog.errors import FileError
from flashprog.image.fit import check_fits
from flashprog.image.formats import Format, save_image
from flashprog.image.layout import layout_of, load_layout
from flashprog.image.model import Image
from tests.image.samples import TEXT_FORMATS, descriptor, fmap, lines_for, load, noise, pieces

MEMORY = noise(0x10100)
#: Near the edges of a 4 KiB page and of a 64 KiB bank.
addresses = st.integers(0xFC0, 0x1040) | st.integers(0xFFC0, 0x10040)
rows = st.lists(
    st.builds(lambda start, size: (start, MEMORY[start : start + size]), addresses, st.integers(1, 40)),
    min_size=1,
    max_size=12,
)
junk = st.binary(max_size=3) | st.text("0189AFSq@:;# \r\n", max_size=3).map(str.encode)


@st.composite
def damaged(draw, data, reach=None, shift=True):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        start, new = draw(st.integers(0, reach or len(data))), draw(junk)
        data[start : start + (draw(st.integers(0, 9)) if shift else len(new))] = new
    return bytes(data)


def text_for(format):
    return "\n".join(lines_for(format, [(0x10, noise(16)), (0x20, noise(16)), (0x12345, b"abc")])).encode()


def by_address(rows):
    return {address: byte for start, data in rows for address, byte in enumerate(data, start)}


@given(st.sampled_from(TEXT_FORMATS), rows)
def test_records_in_any_order_load_and_save(format, rows):
    image = load(lines_for(format, rows))
    assert by_address(pieces(image)) == by_address(rows)
    save_image(file := io.BytesIO(), image, format)
    assert pieces(load(file.getvalue())) == pieces(image)


@given(rows, st.data())
def test_any_conflict_is_found_on_its_line(rows, data):
    address = data.draw(st.sampled_from(sorted(by_address(rows))))
    lines = lines_for(Format.SREC, [*rows, (address, bytes([MEMORY[address] ^ 1]))])
    with pytest.raises(FileError, match=f"line {len(rows) + 1}: conflicting records: address {address:#x} "):
        load(lines)


@pytest.mark.parametrize(
    ("format", "name"), [*zip(TEXT_FORMATS, ["a.hex", "a.srec", "a.titxt"], strict=True)]
)
def test_every_truncation_is_refused(format, name):
    text = text_for(format)
    for length in range(1, len(text)):
        # Less than one record could be a serial number, so only the name tells.
        with pytest.raises(FileError, match=r"line \d+"):
            load(text[:length], name if length < text.index(b"\n") else "a.bin")


@given(damaged(text_for(Format.IHEX)))
def test_damaged_hex_is_never_raw(text):
    with suppress(FileError):
        assert load(text, "a.hex").format is Format.IHEX


@pytest.mark.parametrize("format", TEXT_FORMATS)
@given(data=st.data())
def test_damaged_text_gives_an_error_with_a_line(format, data):
    try:
        load(data.draw(damaged(text_for(format))), format=format)
    except FileError as error:
        assert re.match(r"file(, line \d+: .+| holds no data)$", error.message)
        assert error.message.isprintable()


@given(st.binary(min_size=1, max_size=80), st.booleans())
def test_any_bytes_load_unchanged_or_are_refused(data, skip_header):
    with suppress(FileError):
        image = load(data, skip_header=skip_header)
        assert data.endswith(image.get(image.extent))
        check_fits(image, 32)


@given(damaged(b"00000000:0000ffff boot\n0x10000:0x7fffff app\n"))
def test_damaged_layout_files(text):
    Path("layout").write_bytes(text)
    with suppress(FileError):
        assert all(name.isprintable() and span for name, span in load_layout("layout").regions)


@given(
    damaged(descriptor([0, 0x00FF0080, 0x007F0003]), reach=0x60, shift=False)
    | damaged(fmap(4096, [("FMAP", 0, 256), ("BOOT", 256, 99)]))
)
def test_damaged_maps(data):
    if layout := layout_of(Image([(0, data)])):
        assert layout.regions and all(name.isprintable() and span for name, span in layout.regions)
