"""The commands that are measured, and what a run of one costs."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent.parent
WORK = ROOT / "target" / "bench"
LOG = WORK / "last.log"
CLANG = "clang-22"
LINKER = "llvm-link-22"
DISASSEMBLER = "llvm-dis-22"
CLANG_ANALYZER = [
    *("--analyze", "--analyzer-output", "text"),
    *("-Xclang", "-analyzer-checker=security.ArrayBound"),
    *("-Xclang", "-analyzer-disable-checker=deadcode"),
]


@dataclass(frozen=True)
class Usage:
    #: Processor time.
    seconds: float
    elapsed: float
    mebibytes: float


def measure(command: Sequence[str | Path], accepted: Sequence[int] = (0,)) -> Usage:
    """Runs a command with its output in `LOG`, and gives what it and its children used."""
    start = time.monotonic()
    with LOG.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in accepted:
        sys.exit(f"{command[0]} ended with status {process.returncode}; see {LOG}")
    return Usage(usage.ru_utime + usage.ru_stime, time.monotonic() - start, usage.ru_maxrss / 1024)


@dataclass(frozen=True)
class Report:
    usage: Usage
    sarif: bytes

    def part(self, name: str) -> Any:
        return json.loads(self.sarif)["runs"][0][name]


@dataclass(frozen=True)
class Analyzer:
    binary: Path
    options: Sequence[str]

    @staticmethod
    def find(options: Sequence[str]) -> "Analyzer":
        if chosen := os.environ.get("HEAPBOUND"):
            return Analyzer(Path(chosen), options)
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
        target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
        return Analyzer(target / "release" / "heapbound", options)

    def with_option(self, name: str, value: str) -> "Analyzer":
        """The value replaces any that the user gave."""
        words = [word for option in self.options for word in _split(option, name)]
        if name in words:
            del words[words.index(name) : words.index(name) + 2]
        return Analyzer(self.binary, [name, value, *words])

    def analyze(self, bitcode: Path) -> Report:
        sarif = bitcode.with_suffix(".sarif")
        output: list[str | Path] = ["--format", "sarif", "--output", sarif]
        usage = measure([self.binary, "analyze", bitcode, *output, *self.options], accepted=(0, 1))
        return Report(usage, sarif.read_bytes())


def _split(option: str, name: str) -> list[str]:
    return option.split("=", 1) if option.startswith(f"{name}=") else [option]
