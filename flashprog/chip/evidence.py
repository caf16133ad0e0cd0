"""Telling apart the parts that share an ID, by what the chip shows of itself."""

from collections.abc import Callable, Sequence

from flashprog.chip.part import ID_COMMANDS, Part
from flashprog.chip.sfdp import Detection, SectorMap, Sfdp

#: Runs one frame that changes nothing: the bytes to send, and how many to read after them.
Ask = Callable[[bytes, int], bytes]

# The registers that sector maps are known to depend on. A broken table could name any opcode.
_REGISTER_READS = (0x05, 0x07, 0x35, 0x65)


def sfdp_signs(sfdp: Sfdp | None) -> dict[str, bool]:
    """The catalogue's signs, as far as the table, or its absence, settles them."""
    if sfdp is None:
        return {"sfdp": False}
    signs = {
        "sfdp": True,
        "long": sfdp.dwords >= 16,
        "quad": "1-1-4" in sfdp.fast_reads or "1-4-4" in sfdp.fast_reads,
        "qpi": "4-4-4" in sfdp.fast_reads,
        "dtr": "DTR" in sfdp.fast_reads,
    }
    return signs if sfdp.has_hold_pin is None else signs | {"hold": sfdp.has_hold_pin}


def narrow(
    parts: Sequence[Part], signs: dict[str, bool], voltage: tuple[float, float] | None, ask: Ask
) -> list[Part]:
    """The parts that fit. Evidence that no part fits says nothing about which one this is."""
    tests: list[Callable[[Part], bool]] = [
        lambda part: all(signs.get(sign.lstrip("!")) != sign.startswith("!") for sign in part.signs)
    ]
    if voltage:
        tests.append(lambda part: part.voltage is None or (part.voltage[1] < 2.5) == (voltage[1] < 2.5))
    if len(parts) > 1 and any(sign.startswith("device=") for part in parts for sign in part.signs):
        device = f"device={ask(ID_COMMANDS[0x90], 2)[1]:02x}"
        tests.append(lambda part: device in part.signs)
    left = list(parts)
    for test in tests:
        left = list(filter(test, left)) or left
    return left


def possible_maps(sfdp: Sfdp, ask: Ask) -> tuple[SectorMap, ...]:
    """The sector map in force, or all of them if the chip's answers do not settle it."""
    if not sfdp.detections or len(sfdp.detections) > 8 or not all(map(_can_run, sfdp.detections)):
        return sfdp.sector_maps
    for width in sfdp.address_bytes:
        answers = [_run(detection, width, ask) for detection in sfdp.detections]
        # With the wrong address width nothing drives the line, or no register repeats.
        if any(answer[0] != answer[-1] for answer in answers) or all(answer[0] == 0xFF for answer in answers):
            continue
        number = 0
        for detection, answer in zip(sfdp.detections, answers, strict=True):
            number = number << 1 | bool(answer[0] & detection.mask)
        return tuple(map for map in sfdp.sector_maps if map.configuration == number) or sfdp.sector_maps
    return sfdp.sector_maps


def _can_run(detection: Detection) -> bool:
    return detection.opcode in _REGISTER_READS and detection.dummy_clocks in (None, 0, 8)


def _run(detection: Detection, current_width: int, ask: Ask) -> bytes:
    width = current_width if detection.address_bytes is None else detection.address_bytes
    command = bytes([detection.opcode]) + detection.address.to_bytes(4)[4 - width :]
    if detection.dummy_clocks is None:
        # The register repeats, so after one byte it shows with either default latency, 0 or 8 clocks.
        return ask(command + bytes(1), 2)
    return ask(command + bytes(detection.dummy_clocks // 8), 1)
