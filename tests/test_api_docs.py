"""The Python API keeps the promises of its pages."""

import ast
import re
from importlib.resources import files
from pathlib import Path

import pytest

import flashprog
import flashprog.factory
from tests.factory.line import STANDARD, STUCK, board, program_all
from tests.pages import ROOT, blocks, run_line, run_page
from tests.support import connect


@pytest.mark.parametrize("page", ["docs/api.md", "docs/factory.md"])
def test_the_examples_run(page):
    assert run_page(page) >= 3
    assert any("@pytest.fixture" in block.text for block in blocks(page))


@pytest.mark.parametrize("line", ["flashprog no-such-command", "flashprog --version  # exits 2", "false"])
def test_an_example_that_goes_wrong_is_noticed(line):
    with pytest.raises(AssertionError):
        run_line(line)


def test_every_public_name_is_on_the_page():
    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    members = [name for name in vars(flashprog.Flash) if not name.startswith("_")]
    assert {*flashprog.__all__, *flashprog.factory.__all__, *members} - set(re.findall(r"\w+", code)) == set()


def test_the_package_is_marked_as_typed():
    assert (files("flashprog") / "py.typed").is_file()


def test_work_warnings_and_failures_print_nothing(capfd):
    with connect(board(1, "GD25LQ256C"), voltage=None) as flash, pytest.raises(flashprog.VoltageError):
        flash.write(b"data")
    assert flashprog.doctor("sim:no_chip=1").error
    chips = [board(1), board(1), board(2, no_chip=1), board(3, stuck_at=STUCK)]
    assert [unit.ok for unit in program_all(STANDARD, chips)] == [True, True, False, False]
    assert capfd.readouterr() == ("", "")


def test_no_code_outside_the_command_line_can_print_or_exit():
    banned = {
        "print",
        "input",
        "exit",
        "quit",
        "SystemExit",
        "sys.exit",
        "os._exit",
        "sys.stdout",
        "sys.stderr",
    }
    package = Path(flashprog.__file__).parent
    sources = [
        path
        for path in (*package.rglob("*.py"), *(ROOT / "drivers").rglob("*.py"))
        if package / "cli" not in path.parents and path.name != "__main__.py"
    ]
    used = {
        (path.name, ast.unparse(node))
        for path in sources
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Name | ast.Attribute)
    }
    assert ("station.py", "Ledger") in used
    assert {(file, name) for file, name in used if name in banned} == set()
