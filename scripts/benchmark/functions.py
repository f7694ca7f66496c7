"""The functions of a build, read from its IR, so that code which is configured out is not seen."""

import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .projects import Build
from .tools import DISASSEMBLER

_DEFINITION = re.compile(r"(?ms)^define [^\n@]*@([\w.]+)\([^\n]*!dbg (!\d+) \{$(.*?)^\}")
_SUBPROGRAM = re.compile(r"(?m)^(!\d+) = distinct !DISubprogram.* file: (!\d+),.* scopeLine: (\d+)")


@dataclass(frozen=True)
class Function:
    name: str
    source: Path
    #: The line of its opening brace.
    start: int
    #: Those that have instructions.
    lines: frozenset[int]
    #: The functions and globals that it names.
    uses: frozenset[str]

    def holds(self, file: str, line: int) -> bool:
        return file == self.source.name and self.start <= line <= max(self.lines)


def read(source: Path) -> str:
    """Text that `write` turns into the same bytes, whatever their encoding and line ends."""
    return source.read_bytes().decode("latin-1")


def write(source: Path, text: str) -> None:
    source.write_bytes(text.encode("latin-1"))


def functions_of(build: Build) -> list[Function]:
    return [each for source in build.sources for each in _defined(source, build.module(source))]


def _defined(source: Path, module: Path) -> Iterator[Function]:
    code = subprocess.check_output([DISASSEMBLER, str(module), "-o", "-"], encoding="latin-1")
    files = dict(re.findall(r'(?m)^(!\d+) = !DIFile\(filename: "(.*?)"', code))
    places = {node: (files[file], int(line)) for node, file, line in _SUBPROGRAM.findall(code)}
    line_of = dict(re.findall(r"(?m)^(!\d+) = !DILocation\(line: ([1-9]\d*)", code))
    for name, node, body in _DEFINITION.findall(code):
        file, start = places.get(node, ("", 0))
        lines = {int(line_of[at]) for at in re.findall(r"!dbg (!\d+)", body) if at in line_of}
        if lines and Path(file).name == source.name:
            uses = frozenset(re.findall(r"@([\w.]+)", body))
            yield Function(name, source, start, frozenset(lines), uses)
