"""What is to be done to every board."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from flashprog.chip.catalogue import matches
from flashprog.chip.model import Chip
from flashprog.chip.names import as_id
from flashprog.errors import WrongChipError
from flashprog.factory.fields import Field, Supply, Values
from flashprog.image.formats import ImageFile
from flashprog.image.model import Image
from flashprog.operations.status import Lock


class JobImage(NamedTuple):
    #: As the job names it.
    file: str
    #: Of the file's bytes.
    sha256: str
    #: At its place on the chip.
    data: ImageFile


class Protect(NamedTuple):
    offset: int
    #: None reaches to the end of the chip.
    length: int | None
    lock: Lock | None


@dataclass(frozen=True)
class Job:
    """Made by `load_job`. It holds the contents of its files, so a later change to them has no effect."""

    path: Path
    #: Names or IDs. With none, any chip will do.
    expect: tuple[str, ...]
    voltage: float | None
    unprotect: bool
    trust_unique_id: bool
    images: tuple[JobImage, ...]
    fields: tuple[Field, ...]
    supplies: tuple[Supply, ...]
    #: The most addresses that each field can take.
    spans: Mapping[Field, range]
    status: Mapping[str, int]
    protect: Protect | None
    otp_locks: tuple[int, ...]

    @property
    def default_ledger(self) -> Path:
        """One for the folder, so that a renamed copy of the job repeats no value."""
        return self.path.with_name("ledger.sqlite")

    def contents(self, values: Values, otp: int | None = None) -> Image:
        """What the array, or a security register, holds for a unit with these values."""
        own = Image((f.offset, f.encode(values[f.name])) for f in self.fields if f.otp == otp)
        below = [image.data.without(own.spans) for image in self.images if otp is None]
        return Image(segment for image in (*below, own) for segment in image.segments)

    def part_name(self, chip: Chip) -> str | None:
        """Refuse a chip that is not expected. Returns the name, if one settles which part it is."""
        fitting = [text for text in self.expect if matches(chip, text)]
        if self.expect and not fitting:
            raise WrongChipError(
                f"the chip is {chip.name} (ID {chip.jedec_id}), "
                f"but the job expects {' or '.join(self.expect)}",
                "Check that this is the right board, and the right job.",
            )
        settles = len(fitting) == 1 and len(chip.candidates) > 1 and as_id(fitting[0]) != chip.jedec_id
        return fitting[0] if settles else None
