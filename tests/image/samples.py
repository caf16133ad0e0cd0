"""Files built from the formats' definitions, without the code under test."""

import io
import random
import shutil
import struct
import subprocess

import pytest

from flashprog.image.formats import Format, load_image

TEXT_FORMATS = [Format.IHEX, Format.SREC, Format.TI_TXT]
HEX_END = ":00000001FF"
S_END = "S9030000FC"


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def ihex(address, data, kind=0):
    body = struct.pack(">BHB", len(data), address, kind) + data
    return f":{body.hex()}{-sum(body) % 256:02x}".upper()


def srec(kind, address, data=b""):
    body = address.to_bytes({2: 3, 6: 3, 8: 3, 3: 4, 7: 4}.get(kind, 2)) + data
    body = bytes([len(body) + 1]) + body
    return f"S{kind}{body.hex()}{~sum(body) % 256:02x}".upper()


def lines_for(format, rows):
    """A whole file for pairs of an address and a few bytes."""
    lines = []
    for address, data in rows:
        if format is Format.IHEX:
            lines += [ihex(0, (address >> 16).to_bytes(2), 4), ihex(address & 0xFFFF, data)]
        elif format is Format.SREC:
            lines.append(srec(3, address, data))
        else:
            lines += [f"@{address:04X}", data.hex(" ").upper()]
    return [*lines, {Format.IHEX: HEX_END, Format.SREC: S_END, Format.TI_TXT: "q"}[format]]


def load(contents, name="file", **options):
    """Load bytes, or a list of lines."""
    stream = io.BytesIO(contents if isinstance(contents, bytes) else "\n".join([*contents, ""]).encode())
    stream.name = name
    return load_image(stream, **options)


def pieces(image):
    return [(span.start, image.get(span)) for span in image.spans]


def fmap(size, areas):
    """Areas are a name, an offset and a length."""
    header = struct.pack("<8sBBQI32sH", b"__FMAP__", 1, 1, 0, size, b"FLASH", len(areas))
    table = (struct.pack("<II32sH", offset, length, name.encode(), 0) for name, offset, length in areas)
    return header + b"".join(table)


def descriptor(entries, signature_at=0x10):
    """Entries are the FLREG words: the last 4 KiB block above, the first below."""
    block = bytearray(b"\xff" * 4096)
    masters = 0x06 if len(entries) <= 8 else 0x08
    struct.pack_into("<4I", block, signature_at, 0x0FF0A55A, 0x04040003, 0x12100200 | masters, 0x120)
    struct.pack_into("<I", block, 0x30, 0x24)
    struct.pack_into(f"<{len(entries)}I", block, 0x40, *entries)
    struct.pack_into("<I", block, 0xEFC, 0)
    return bytes(block)


def flash(size, contents):
    """A blank chip's bytes, but for the contents at their offsets."""
    data = bytearray(b"\xff" * size)
    for offset, piece in contents.items():
        data[offset : offset + len(piece)] = piece
    return bytes(data)


def run_tool(command):
    name, *arguments = command.split()
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not path:
        pytest.skip(f"{name} is not installed")
    return subprocess.run([path, *arguments], check=True, capture_output=True, text=True).stdout
