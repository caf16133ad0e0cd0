"""The driver in docs/drivers.md works as printed, once it is installed by its entry point."""

import os
import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

from flashprog.transport import Frame, Pause
from flashprog_drivers.sim import SimulatedChip, Simulator
from tests.serial_bridges import in_background, ready

PAGE = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text(encoding="utf-8")


def install_from_page(site):
    blocks = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE, re.DOTALL))
    project = tomllib.loads(blocks.pop("pyproject.toml"))["project"]
    info = site / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    [(group, entries)] = project["entry-points"].items()
    [(name, target)] = entries.items()
    (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    for file, code in blocks.items():
        (site / file).write_text(code)


def test_the_command_line_writes_through_it(tmp_path):
    chip = SimulatedChip(contents=bytes(8192))
    simulator = Simulator(chip)

    def serve(stop):
        if ready(stop, [server]):
            with server.accept()[0] as client, client.makefile() as lines:
                for send, receive in map(str.split, lines):
                    list(simulator.run([Pause(1)]))
                    reply = simulator.exchange(Frame(bytes.fromhex(send), int(receive)))
                    client.sendall(reply.hex().encode() + b"\n")

    install_from_page(tmp_path / "site")
    Path("image.bin").write_bytes(b"firmware")
    with socket.create_server(("127.0.0.1", 0)) as server, in_background(serve):
        programmer = f"hexline:port=socket://127.0.0.1:{server.getsockname()[1]}"
        command = ["-p", programmer, "write", "image.bin", "--offset", "100"]
        done = subprocess.run(
            [sys.executable, "-c", "from flashprog.cli import main; main()", *command],
            env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert done.returncode == 0, done.stderr
    assert chip.array[:8192] == bytes(100) + b"firmware" + bytes(8084)
