"""An image that remembers the file it came from."""

from collections.abc import Iterable
from enum import StrEnum

from flashprog.image.model import Bytes, Image
from flashprog.units import MIB

#: The largest chip has 256 MiB, and its image may come with a header.
SIZE_LIMIT = 260 * MIB
#: No text format has addresses of more than 32 bits.
ADDRESS_LIMIT = 1 << 32


class Format(StrEnum):
    RAW = "raw"
    IHEX = "ihex"
    SREC = "srec"
    TI_TXT = "ti-txt"

    @property
    def label(self) -> str:
        """What people call it."""
        return {"raw": "raw binary", "ihex": "Intel HEX", "srec": "S-record", "ti-txt": "TI-TXT"}[self]


class ImageFile(Image):
    """The byte at address A of the file lies at A - `base` + `offset` in the image."""

    def __init__(
        self,
        segments: Iterable[tuple[int, Bytes]],
        name: str,
        format: Format = Format.RAW,
        *,
        base: int = 0,
        offset: int = 0,
    ) -> None:
        super().__init__(segments)
        self.name = name
        self.format = format
        self.base = base
        self.offset = offset

    def moved(self, distance: int) -> "ImageFile":
        return self._holding(super().moved(distance), self.offset + distance)

    def within(self, spans: Iterable[range]) -> "ImageFile":
        return self._holding(super().within(spans), self.offset)

    def without(self, spans: Iterable[range]) -> "ImageFile":
        return self._holding(super().without(spans), self.offset)

    def _holding(self, image: Image, offset: int) -> "ImageFile":
        return ImageFile(image.segments, self.name, self.format, base=self.base, offset=offset)
