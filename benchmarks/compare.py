"""Time flashprog and flashrom as whole processes, on the bridge and chip that are attached.

THIS OVERWRITES THE CHIP. Use a spare one, never one on a board that you need.
From the top of a clone: python -m benchmarks.compare
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.jobs import JOBS, contents

#: flashrom's names, with the same clock.
PROGRAMMERS = {"ft232h": "ft2232_spi:type=232H", "ch341a": "ch341a_spi", "ch347": "ch347_spi:spispeed=30M"}


def call(*words: object) -> str:
    try:
        done = subprocess.run([str(word) for word in words], capture_output=True, text=True)
    except OSError as error:
        sys.exit(f"cannot run {words[0]}: {error.strerror}")
    if done.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def time_job(ours: list[str], command: list[str], job: str, size: int) -> float:
    """`command` lacks only its file. Setting up and checking are not timed."""
    old, new = contents(job, size)
    with tempfile.TemporaryDirectory() as folder:
        before, after, dump = (Path(folder, name) for name in ("before.bin", "after.bin", "dump.bin"))
        before.write_bytes(old)
        after.write_bytes(new)
        call(*ours, "write", before)
        start = time.perf_counter()
        call(*command, dump if job == "read" else after)
        seconds = time.perf_counter() - start
        call(*ours, "verify", dump if job == "read" else after)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="; ".join(map(": ".join, JOBS.items())))
    parser.add_argument("--flashprog", default="flashprog", metavar="PROGRAM")
    parser.add_argument("--flashrom", default="flashrom", metavar="PROGRAM")
    parser.add_argument("--flashrom-chip", metavar="NAME", help="flashrom's -c, where it asks for one")
    parser.add_argument("--job", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--yes", action="store_true", help="overwrite the chip without asking")
    options = parser.parse_args()

    call(options.flashrom, "--version")
    probe = json.loads(call(options.flashprog, "probe", "--json"))
    chip, bridge = probe["chip"], probe["programmer"].partition(":")[0]
    if bridge not in PROGRAMMERS:
        sys.exit(f"flashrom cannot be compared on {bridge}; use one of {', '.join(PROGRAMMERS)}")
    print(f"This OVERWRITES the {chip['name']} on the {bridge}, and does not put its contents back.")
    if not options.yes and not (sys.stdin.isatty() and input("Type yes to go on: ").strip() == "yes"):
        sys.exit("Nothing was changed. A script needs --yes.")

    ours = [options.flashprog, "-p", probe["programmer"], "--speed", "30M"]
    theirs = [options.flashrom, "-p", PROGRAMMERS[bridge]]
    theirs += ["-c", options.flashrom_chip] if options.flashrom_chip else []
    print(f"job      flashprog, s  flashrom, s  (medians of {options.runs})")
    for job in options.job:
        verbs = (["read", "--no-verify"], ["-r"]) if job == "read" else (["write"], ["-w"])
        first, second = (
            statistics.median(time_job(ours, program + verb, job, chip["size"]) for _ in range(options.runs))
            for program, verb in zip((ours, theirs), verbs, strict=True)
        )
        print(f"{job:8} {first:12.2f} {second:12.2f}", flush=True)


if __name__ == "__main__":
    main()
