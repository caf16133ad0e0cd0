"""The four jobs that both benchmarks run."""

import random

JOBS = {
    "read": "one pass over the chip",
    "fresh": "a random image onto a blank chip, verified",
    "replace": "a random image over another, verified",
    "patch": "a whole image of which one 4 KiB sector differs, verified",
}


def contents(job: str, size: int) -> tuple[bytes, bytes]:
    """What the chip holds before the job, and after it."""
    old, new = (random.Random(seed).randbytes(size) for seed in (1, 2))
    start = size // 4 + 0x3000
    return {
        "read": (old, old),
        "fresh": (b"\xff" * size, new),
        "replace": (old, new),
        "patch": (old, old[:start] + new[:4096] + old[start + 4096 :]),
    }[job]
