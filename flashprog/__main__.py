"""The program. `flashprog.cli.main` is the same for a process that has other work too."""

import gc
import sys
from threading import Timer


def script() -> None:
    # Collecting garbage while the modules load, and again at exit, would take much of a short run.
    gc.disable()
    later = Timer(0.5, gc.enable)
    later.start()
    try:
        from flashprog.cli import main

        code = main()
    finally:
        later.cancel()
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    script()
