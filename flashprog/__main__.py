"""The program. `flashprog.cli.main` is the same for a process that has other work too."""

import gc
import sys


def script() -> None:
    # Collecting while the modules load, and again at exit, would take much of a short run.
    gc.set_threshold(200_000)
    from flashprog.cli import main

    code = main()
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    script()
