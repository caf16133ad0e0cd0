"""A checked image of the whole chip, with a small JSON file of everything else beside it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from flashprog.errors import FileError
from flashprog.files import StrPath, whole_file
from flashprog.image.formats import Format
from flashprog.operations.job import Job
from flashprog.operations.memory import Array, SecurityMemory
from flashprog.operations.ownership import read_landmarks, tell_apart
from flashprog.operations.read import read_span
from flashprog.operations.save import save
from flashprog.operations.status import read_status
from flashprog.units import timestamp

VERSION = 1


class Backup:
    """Refuses a name that is taken, unless by the backup of this same job, cut short on this same chip."""

    def __init__(self, path: StrPath, job: Job, *, resumed: bool) -> None:
        self.path = Path(path)
        self._facts_path = Path(f"{self.path}.json")
        self._job = job
        self._session = job.memory.session
        self._facts: dict[str, Any] = {}
        taken = [name for name in (self.path, self._facts_path) if name.exists() or name.is_symlink()]
        if taken and not self._take_up_earlier(resumed):
            raise FileError(
                f"{taken[0]} exists, and a backup never overwrites a file",
                "Give --backup another name, or leave it out if that file is the backup that you want.",
            )

    def save(self) -> None:
        session, chip = self._session, self._session.chip
        if self._facts:
            session.bus.notice(f"keeping {self.path}, the backup from before this job was cut short")
            return
        self._facts = {
            "version": VERSION,
            "created": timestamp(),
            "chip": {
                "name": chip.name,
                "jedec_id": chip.jedec_id,
                "size": chip.size,
                "unique_id": session.unique_id,
            },
            "status_registers": list(read_status(session).registers),
            "security_registers": self._security_registers(),
            "unfinished_job": self._job.fingerprint,
        }
        with whole_file(self.path) as file:
            self._facts["sha256"] = save(Array(session), [range(chip.size)], file, Format.RAW, 0, True).sha256
            session.confirm()
        self._write_facts()

    def close(self) -> None:
        """The job is done, so a later run of it must make a backup of its own."""
        self._facts["unfinished_job"] = None
        self._write_facts()

    def _write_facts(self) -> None:
        with whole_file(self._facts_path) as file:
            file.write(json.dumps(self._facts, indent=2).encode() + b"\n")

    def _security_registers(self) -> list[dict[str, Any]]:
        if self._session.chip.security is None:
            return []
        memory = SecurityMemory(self._session)
        return [
            {"number": register.number, "hex": read_span(memory, memory.span_of(register.number)).hex()}
            for register in memory.registers
        ]

    def _take_up_earlier(self, resumed: bool) -> bool:
        with suppress(OSError, ValueError, KeyError, TypeError):
            facts = json.loads(self._facts_path.read_bytes())
            same_job = facts["version"] == VERSION and facts["unfinished_job"] == self._job.fingerprint
            if same_job and facts["chip"]["unique_id"] == self._session.unique_id and self._fits(resumed):
                self._facts = facts
        return bool(self._facts)

    def _fits(self, resumed: bool) -> bool:
        """Whether the file is known to be of this chip, outside the job."""
        landmarks = read_landmarks(self._job)
        with self.path.open("rb") as file:
            for offset, data in landmarks.segments:
                file.seek(offset)
                if file.read(len(data)) != data:
                    return False
        return resumed or self._session.unique_id is not None or tell_apart(landmarks)
