"""Compiles many small files in one process, as starting clang costs more than compiling one."""

import shlex
import subprocess
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

from .program import CLANG, HarnessError


def tool(*command: str | Path, given: str = "") -> str:
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise HarnessError(f"{command[0]} failed: {done.stderr[:2000]}")
    return done.stdout


@cache
def _front_end(flags: tuple[str, ...]) -> list[str]:
    """The `clang -cc1` command that the driver would run, less the names of its files."""
    asking = [CLANG, "-###", "-Wfatal-errors", "-fdebug-compilation-dir=.", *flags, "-"]
    answer = subprocess.run(asking, capture_output=True, text=True, check=False).stderr
    jobs = [line for line in answer.splitlines() if '"-cc1"' in line]
    if len(jobs) != 1:
        raise HarnessError(f"{CLANG} does not take the flags: {answer[-2000:]}")
    command = shlex.split(jobs[0])[:-1]
    for option in ("-o", "-main-file-name"):
        at = command.index(option)
        del command[at : at + 2]
    return command


def compile_all(files: Sequence[Path], flags: Sequence[str], suffix: str) -> list[Path]:
    """Those files that compile. The output of each lies beside it, with this suffix."""
    compiled: list[Path] = []
    while files:
        command: list[str | Path] = [*_front_end(tuple(flags)), *files]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as clang:
            # After an error, clang would read the files that follow and write nothing for them.
            if any(b"fatal error: " in line for line in clang.stderr or ()):
                clang.kill()
        done = list(takewhile(lambda file: file.with_suffix(suffix).exists(), files))
        compiled += done
        files = files[len(done) + 1 :]
    return compiled
