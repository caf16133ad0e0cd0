"""Runs the examples of a page of the manual, in order, in the present folder.

The words after a fence's language say what becomes of its block:

    ```toml title="job.toml"     it is saved under that name; a `test_*.py` is then run by pytest
    ```python                    it is run, and later blocks see its names
    ```sh                        each line is run, and must exit 0 unless it ends in `# exits N`
    ```sh no-run                 it is left alone, as is any other language
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from tests.support import run

ROOT = Path(__file__).parent.parent

_FENCE = re.compile(r"^```(\w*)(.*)\n((?:.*\n)*?)```$", re.MULTILINE)


class Block(NamedTuple):
    language: str
    title: str | None
    runs: bool
    text: str
    #: The number of its first line in the page.
    line: int


def blocks(page):
    """`page` is a path from the top of the project, such as `docs/api.md`."""
    text = (ROOT / page).read_text("utf-8")
    for match in _FENCE.finditer(text):
        title = re.search(r'title="(.+?)"', match[2])
        line = text.count("\n", 0, match.start(3)) + 1
        yield Block(match[1], title and title[1], "no-run" not in match[2].split(), match[3], line)


def run_page(page):
    """Returns how many blocks ran, so that a test can tell that the page has any."""
    with mock.patch.dict(os.environ):
        return _run_blocks(page)


def _run_blocks(page):
    names, count = {"__name__": "__main__"}, 0
    for block in filter(lambda block: block.runs, blocks(page)):
        if block.title:
            Path(block.title).write_text(block.text, "utf-8")
            if not block.title.startswith("test_"):
                continue
            _run_pytest(block.title)
        elif block.language == "python":
            exec(compile("\n" * (block.line - 1) + block.text, ROOT / page, "exec"), names)
        elif block.language == "sh":
            for line in block.text.replace("\\\n", " ").splitlines():
                run_line(line, f"{page}:{block.line}")
        else:
            continue
        count += 1
    return count


def run_line(line, where=""):
    """A plain flashprog command runs in this process, `export` sets variables, and all else needs `sh`."""
    words = shlex.split(line, comments=True)
    if not words:
        return
    if words[0] == "export":
        os.environ.update(word.split("=", 1) for word in words[1:])
        return
    if words[0] == "flashprog" and not re.search(r"[|<>$;&*`]", " ".join(words)):
        code, _, errors = run(*words[1:])
    else:
        code, errors = _run_in_shell(line)
    wanted = re.search(r"#.*\bexits (\d+)", line)
    assert code == (int(wanted[1]) if wanted else 0), f"{where}: `{line}` exits {code}\n{errors}"


def _run_in_shell(line):
    if not shutil.which("sh"):
        pytest.skip("the page has an example that needs a POSIX shell")
    script = f'flashprog() {{ {shlex.quote(sys.executable)} -m flashprog "$@"; }}\n{line}'
    done = subprocess.run(["sh", "-ec", script], capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    return done.returncode, done.stderr.decode(errors="replace")


def _run_pytest(file):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--rootdir=.", file]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
