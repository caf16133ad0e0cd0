"""Every command without -p loads every driver, so loading one must be cheap."""

import subprocess
import sys


def test_loading_the_drivers_leaves_their_libraries_and_models_alone():
    code = (
        "import sys, importlib.metadata as metadata\n"
        "for driver in metadata.entry_points(group='flashprog.drivers'): driver.load()\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "flashprog_drivers.sim.simulator" in loaded
    assert not loaded & {"filelock", "flashprog_drivers.sim.model", "pyftdi", "serial", "usb", "usb1"}
