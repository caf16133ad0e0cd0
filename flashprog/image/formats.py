"""Loading and saving images."""

import io
import os
import stat
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from flashprog.errors import FileError
from flashprog.files import StrPath
from flashprog.image.capsule import find_capsule
from flashprog.image.guess import SAMPLE_SIZE, claimed_format, format_for_name, guess_format
from flashprog.image.imagefile import SIZE_LIMIT, Format, ImageFile
from flashprog.image.model import Image
from flashprog.spans import split
from flashprog.units import MIB, format_size

__all__ = ["SIZE_LIMIT", "Format", "ImageFile", "format_for_name", "load_image", "save_image"]

#: Enough for the largest chip in any text format.
TEXT_STREAM_LIMIT = 1024 * MIB
#: So much of a stream is taken as it comes.
_EAGER_BLOCKS = 8 * MIB // SAMPLE_SIZE


def load_image(
    source: StrPath | BinaryIO, *, format: Format | None = None, base: int = 0, skip_header: bool = False
) -> ImageFile:
    """Read a file, or the rest of a stream. Raw bytes lie at 0; records at their addresses less `base`."""
    name = _name_of(source)
    format = Format(format) if format else None
    try:
        if not isinstance(source, str | os.PathLike):
            image = _load(source, name, 0, format, base)
        elif Path(source).is_dir():
            raise FileError(f"{name} is a folder, not a file")
        else:
            with Path(source).open("rb") as file:
                status = os.fstat(file.fileno())
                image = _load(file, name, status.st_size if stat.S_ISREG(status.st_mode) else 0, format, base)
    except OSError as error:
        raise FileError(f"cannot read {name}: {error.strerror or error}") from error
    if not image.segments:
        raise FileError(f"{name} holds no data")
    return _without_header(image) if skip_header else image


def save_image(file: BinaryIO, image: Image, format: Format, *, base: int = 0) -> None:
    """Write records at the image's addresses plus `base`, or raw bytes from its first, with FF in gaps."""
    if format == Format.RAW:
        for block in split(image.extent, MIB):
            file.write(image.get(block))
    else:
        from flashprog.image.text import write_records  # bincopy is slow to import.

        write_records(file, image.moved(base), Format(format))


def _name_of(source: StrPath | BinaryIO) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    name = getattr(source, "name", None)
    if name in ("<stdin>", 0):
        return "standard input"
    return name if isinstance(name, str) else "the input"


def _load(file: BinaryIO, name: str, size: int, format: Format | None, base: int) -> ImageFile:
    """`size` is 0 for a stream, which can be read only once and may never end."""
    blocks = _blocks(file)
    head = next(blocks, b"")
    if not head:
        raise FileError(f"{name} is empty")
    if format is None:
        claimed = claimed_format(name)
        format = guess_format(head, claimed)
        if format is Format.RAW and claimed is not Format.RAW and size > len(head):
            # It may be what its name says, with its whole start destroyed.
            file.seek((size - SAMPLE_SIZE) & ~1)
            format = guess_format(file.read(SAMPLE_SIZE), claimed)
            file.seek(len(head))
    blocks = chain([head], blocks)
    if format is not Format.RAW:
        from flashprog.image.text import read_records  # bincopy is slow to import.

        return read_records(blocks if size else _finite(blocks, name, TEXT_STREAM_LIMIT), name, format, base)
    _check_size(size, name, SIZE_LIMIT)
    contents = io.BytesIO()
    contents.writelines(blocks if size else _finite(blocks, name, SIZE_LIMIT))
    return ImageFile([(0, contents.getvalue())], name)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Full blocks but for the last, even from a pipe that gives a few bytes at a time."""
    block = b""
    while more := file.read(SAMPLE_SIZE - len(block)):
        block += more
        if len(block) == SAMPLE_SIZE:
            yield block
            block = b""
    if block:
        yield block


def _finite(blocks: Iterator[bytes], name: str, limit: int) -> Iterator[bytes]:
    """A long stream goes by way of the disk, so that an endless one is refused without filling the memory."""
    yield from islice(blocks, _EAGER_BLOCKS)
    if following := next(blocks, None):
        from tempfile import TemporaryFile

        with TemporaryFile() as spool:
            for number, block in enumerate(chain([following], blocks), _EAGER_BLOCKS):
                _check_size(number * SAMPLE_SIZE + len(block), name, limit)
                spool.write(block)
            spool.seek(0)
            yield from iter(lambda: spool.read(SAMPLE_SIZE), b"")


def _check_size(size: int, name: str, limit: int) -> None:
    if size > limit:
        raise FileError(
            f"{name} is larger than the limit of {format_size(limit)}",
            "The largest chips hold 256 MiB. Check that this is the right file.",
        )


def _without_header(image: ImageFile) -> ImageFile:
    capsule = find_capsule(image) if image.format is Format.RAW else None
    if capsule is None:
        raise FileError(f"{image.name} does not start with a capsule header", "Leave out --skip-header.")
    return ImageFile([(0, image.segments[0].data[capsule.header_size :])], image.name)
