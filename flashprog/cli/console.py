"""Text for the terminal: results on standard output, everything else on standard error."""

import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

import click

from flashprog.events import Progress

if TYPE_CHECKING:
    from tqdm import tqdm

#: A job that is over by then gets no bar.
_BAR_DELAY = 0.25
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Console:
    def __init__(self) -> None:
        self._bars: dict[str, tqdm[Any]] = {}
        self._start = time.monotonic()

    def say(self, text: str) -> None:
        self._print(sys.stdout, printable(text))

    def draw(self, styled: str) -> None:
        """For text that is all our own, and may hold colours."""
        self._print(sys.stdout, styled)

    def remark(self, text: str) -> None:
        self._print(sys.stderr, printable(text))

    def warn(self, text: str, label: str = "warning", colour: str = "yellow") -> None:
        self._print(sys.stderr, f"{click.style(label + ':', colour, bold=True)} {printable(text)}")

    def show(self, progress: Progress, label: str = "") -> None:
        """Draw a bar, one for each label."""
        if not sys.stderr.isatty() or time.monotonic() - self._start < _BAR_DELAY:
            return
        name = f"{printable(label)} {progress.phase:7}".lstrip()
        with suppress(OSError):
            bar = self._bars.get(label)
            if bar is None:
                bar = self._bars[label] = _new_bar(name, progress)
            elif bar.desc != name or bar.total != progress.total or progress.done < bar.n:
                bar.set_description_str(name, refresh=False)
                bar.initial = 0
                bar.reset(progress.total)
            bar.update(progress.done - bar.n)

    def end_bar(self, label: str = "") -> None:
        if (bar := self._bars.pop(label, None)) is not None:
            with suppress(OSError):
                bar.close()

    def _print(self, stream: TextIO, text: str) -> None:
        encoding = stream.encoding or "utf-8"
        text = text.encode(encoding, "backslashreplace").decode(encoding)
        try:
            for bar in list(self._bars.values()):
                bar.clear()
            click.echo(text, stream, color=False if os.environ.get("NO_COLOR") else None)
        except OSError:  # A closed pipe or terminal must not stop a write half way.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _new_bar(name: str, progress: Progress) -> "tqdm[Any]":
    from threading import RLock

    from tqdm import tqdm  # Slow to import.

    tqdm.set_lock(RLock())  # Its own lock would bring in multiprocessing.
    return tqdm(
        desc=name,
        total=progress.total,
        initial=progress.done,
        unit="iB",
        unit_scale=True,
        unit_divisor=1024,
        miniters=1,
        leave=False,
        dynamic_ncols=True,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {rate_noinv_fmt}, {remaining} left",
    )


def printable(text: str) -> str:
    """Names from files and chips must not be able to steer the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def width() -> int:
    return shutil.get_terminal_size().columns


def table(rows: Iterable[Sequence[object]]) -> str:
    cells = [[printable(str(cell)).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
