"""Reading the files that users bring, and writing files that appear whole or not at all."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from flashprog.errors import FileError
from flashprog.units import MIB, format_size

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def sniff_encoding(start: bytes) -> str:
    """The encoding of a text file that begins with these bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def read_text(path: StrPath, limit: int = MIB) -> str:
    """The text of a file in whatever common form it was saved, with `\\n` at the ends of lines."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        raise FileError(f"{path} is larger than the limit of {format_size(limit)}")
    encoding = sniff_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FileError(f"{path} is not valid {encoding.upper()} text", "Save it as UTF-8.") from error
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def whole_file(path: StrPath) -> Iterator[BinaryIO]:
    """A file to fill, which takes the place of `path`, synced to disk, only if the block succeeds."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.partial")
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"cannot write {path}: it is not a plain file")
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # There may be no earlier file, or no modes on this file system.
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows, and some file systems, have no way to."""
    if sys.platform != "win32":
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def home_folder() -> Path:
    """Where flashprog keeps journals, simulated chips and the user's chip files."""
    from platformdirs import user_state_path

    return Path(os.environ.get("FLASHPROG_HOME") or user_state_path("flashprog", appauthor=False))
