"""Gathering records that come in any order, in time and memory proportional to their data."""

from collections import defaultdict
from collections.abc import Iterator

from flashprog.errors import FileError
from flashprog.image.imagefile import ADDRESS_LIMIT, SIZE_LIMIT
from flashprog.image.model import Bytes
from flashprog.units import KIB, format_size

SEGMENT_LIMIT = 1_000_000

_PAGE = 4 * KIB
#: The mask that all full pages share.
_FILLED = bytearray(b"\1" * _PAGE)


class Canvas:
    """Takes data at a file's addresses, and gives segments at those addresses less `base`."""

    def __init__(self, base: int) -> None:
        self._base = base
        #: Each page has its bytes, and a mask that is 1 where a record gave one.
        self._pages: dict[int, tuple[bytearray, bytearray]] = defaultdict(
            lambda: (bytearray(_PAGE), bytearray(_PAGE))
        )
        self._lowest = ADDRESS_LIMIT
        self._ceiling = ADDRESS_LIMIT
        self._stop = 0
        #: The data that ends at `_stop`. It can meet no other, so it is painted a page at a time.
        self._newest = bytearray()
        #: How many addresses have a byte.
        self.size = 0

    def add(self, address: int, data: Bytes) -> None:
        stop = address + len(data)
        if address == self._stop and 0 < len(self._newest) < _PAGE and stop <= self._ceiling:
            self._newest += data
            self._stop = stop
        elif data:
            self._flush()
            self._check(address, stop)
            if address >= self._stop:
                self._newest += data
            else:
                self._paint(address, data)
            self._stop = max(self._stop, stop)

    def take_segments(self) -> list[tuple[int, bytearray]]:
        self._flush()
        segments: list[tuple[int, bytearray]] = []
        stop = None
        for address, data in self._take_pieces():
            if address == stop:
                segments[-1][1].extend(data)
            elif len(segments) == SEGMENT_LIMIT:
                raise FileError(f"the data is in more than {SEGMENT_LIMIT:,} separate pieces, the limit")
            else:
                segments.append((address - self._base, data))
            stop = address + len(data)
        return segments

    def _check(self, address: int, stop: int) -> None:
        if stop > ADDRESS_LIMIT:
            raise FileError(f"the data at {address:#x} does not end within 4 GiB")
        if address < self._base:
            raise FileError(
                f"address {address:#x} is below the base, {self._base:#x}",
                "--base is the address of the chip's first byte. Cut out data for other memories.",
            )
        if address < self._lowest:
            self._lowest = address
            self._ceiling = min(address + SIZE_LIMIT, ADDRESS_LIMIT)
        if (highest := max(stop, self._stop)) > self._ceiling:
            raise FileError(
                f"the addresses run from {self._lowest:#x} to {highest - 1:#x}, "
                f"which is more than the limit of {format_size(SIZE_LIMIT)}",
                "If it is for several memories, cut out this chip's part and give its address as --base.",
            )

    def _flush(self) -> None:
        if self._newest:
            self._paint(self._stop - len(self._newest), self._newest)
            self._newest = bytearray()

    def _paint(self, address: int, data: Bytes) -> None:
        while data:
            number, start = divmod(address, _PAGE)
            piece, data = data[: _PAGE - start], data[_PAGE - start :]
            stop = start + len(piece)
            page, mask = self._pages[number]
            repeated = mask.count(1, start, stop)
            if repeated and page[start:stop] != piece:
                for index, new in enumerate(piece, start):
                    if mask[index] and page[index] != new:
                        raise FileError(
                            f"conflicting records: address {number * _PAGE + index:#x} "
                            f"is given {new:02X} here and {page[index]:02X} on an earlier line"
                        )
            page[start:stop] = piece
            mask[start:stop] = _FILLED[start:stop]
            if mask == _FILLED:
                self._pages[number] = (page, _FILLED)
            self.size += len(piece) - repeated
            address += len(piece)

    def _take_pieces(self) -> Iterator[tuple[int, bytearray]]:
        for number in sorted(self._pages):
            page, mask = self._pages.pop(number)
            mask = mask + b"\0"
            stop = 0
            while (start := mask.find(1, stop)) >= 0:
                stop = mask.find(0, start)
                yield number * _PAGE + start, page[start:stop]
