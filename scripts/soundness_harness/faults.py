"""Reads the sanitizers' reports as faults, in terms of the analyzer's rules."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from .compiler import tool
from .program import CLANG

_FRAME = re.compile(r"^ +#\d+ (0x[0-9a-f]+) ", re.MULTILINE)
_WILD = (
    "uninitialized-pointer",
    "buffer-overrun",
    "null-dereference",
    "use-after-free",
    "invalid-free",
)

#: The first pattern that a report matches gives the rules that may stand for it, the best first.
_SIGNS = [
    (r"heap-buffer-overflow(?s:.*)freed by", ("buffer-overrun", "use-after-free")),
    (r"buffer-(over|under)flow|negative-size-param", ("buffer-overrun",)),
    (r"use-after-(free|return|scope)", ("use-after-free",)),
    (r"attempting double-free", ("double-free",)),
    (r"not malloc\(\)-ed", ("invalid-free", "double-free", "uninitialized-pointer")),
    (r"SEGV(?s:.*)points to the zero page", ("null-dereference", "uninitialized-pointer")),
    (r"SEGV|unknown-crash", _WILD),
]


@dataclass(frozen=True, order=True)
class Fault:
    rules: tuple[str, ...]
    #: The line of the fault; for a leak, those on the allocation's stack.
    lines: tuple[int, ...]
    #: A leaked block that another leaked block points to, which needs no finding of its own.
    secondary: bool = False


class Symbols:
    """The source lines of all the addresses in some reports, from one run of the symbolizer."""

    def __init__(self, executable: Path, reports: Iterable[str]) -> None:
        addresses = sorted({address for report in reports for address in _FRAME.findall(report)})
        symbolizer = tool(CLANG, "-print-prog-name=llvm-symbolizer").strip()
        given = "".join(f"{address}\n" for address in addresses)
        answers = tool(symbolizer, f"--obj={executable}", "--output-style=JSON", given=given)
        self.frames = {
            address: json.loads(answer).get("Symbol", [])
            for address, answer in zip(addresses, answers.splitlines(), strict=True)
        }

    def lines(self, text: str, file: str) -> tuple[int, ...]:
        """The lines of the file on the text's first stack, innermost first."""
        first = _FRAME.search(text)
        stack = text[first.start() :].partition("\n\n")[0] if first else ""
        frames = (frame for address in _FRAME.findall(stack) for frame in self.frames[address])
        return tuple(frame["Line"] for frame in frames if frame["FileName"].endswith(file))


def faults_in(output: str, file: str, symbols: Symbols) -> tuple[list[Fault], list[Fault]]:
    """The faults of a run's first report, and those that it met by going on.

    They end where the run breaks a standing assumption, or runs out of time or stack.
    """
    reports = (_reported(report, file, symbols) for report in output.split("\n@fault\n")[1:])
    first, *later = list(takewhile(bool, reports)) or [[]]
    return first, [fault for faults in later for fault in faults]


def _reported(report: str, file: str, symbols: Symbols) -> list[Fault]:
    name = re.escape(file)
    if found := re.search(rf"@assertion .*{name}:(\d+)", report):
        return [Fault(("assertion",), (int(found[1]),))]
    index = re.search(rf"{name}:(\d+):\d+: runtime error: index .* out of bounds", report)
    if found := index or re.search(rf"@member .*{name}:(\d+)", report):
        return [Fault(("buffer-overrun",), (int(found[1]),))]
    if "detected memory leaks" in report:
        return _leaks(report, file, symbols)
    for pattern, rules in _SIGNS:
        if re.search(pattern, report) and (lines := symbols.lines(report, file)):
            return [Fault(rules, lines[:1])]
    return []


def _leaks(report: str, file: str, symbols: Symbols) -> list[Fault]:
    leaks = [
        Fault(("memory-leak",), tuple(sorted(set(lines))), secondary=kind == "Indirect")
        for kind, stack in re.findall(r"(?s)(Direct|Indirect) leak of (.*?)\n\n", report)
        if (lines := symbols.lines(stack, file))
    ]
    if leaks and all(leak.secondary for leak in leaks):
        # A leaked ring has no first block, so a finding for any of its blocks will do.
        lines = tuple(sorted({line for leak in leaks for line in leak.lines}))
        return [Fault(("memory-leak",), lines)]
    return leaks
