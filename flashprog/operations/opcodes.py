"""Commands and status bits that every SPI NOR chip shares. The rest are in its description."""

from flashprog.transport import Frame

WRITE_ENABLE = Frame(b"\x06")
WRITE_DISABLE = Frame(b"\x04")
READ_STATUS = Frame(b"\x05", 1)

BUSY = 0x01
WRITE_ENABLED = 0x02


def accepts_write(status: int) -> bool:
    return status & (BUSY | WRITE_ENABLED) == WRITE_ENABLED


def alone(*opcodes: int) -> list[Frame]:
    """One frame for each opcode."""
    return [Frame(bytes([opcode])) for opcode in opcodes]


def is_silence(reply: bytes) -> bool:
    """What a data line reads as when no chip drives it."""
    return reply.count(0xFF) == len(reply) or not any(reply)
