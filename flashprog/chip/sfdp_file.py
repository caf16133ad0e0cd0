"""SFDP dumps on disk."""

import re

from flashprog.chip.sfdp import Sfdp, parse_sfdp
from flashprog.errors import FileError
from flashprog.files import StrPath, decode_text, read_bytes


def load_sfdp(path: StrPath) -> Sfdp:
    """Decode a dump that is binary, or bytes in hex with any spacing."""
    dump = read_bytes(path)
    if not dump.startswith(b"SFDP"):
        try:
            dump = bytes.fromhex(re.sub(r"(?i)#.*|0x|,", " ", decode_text(dump, path)))
        except ValueError:
            raise FileError(f"{path} is not an SFDP dump", "It must start with 53 46 44 50.") from None
    return parse_sfdp(dump)
