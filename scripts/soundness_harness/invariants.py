"""Turns what `heapbound explain` prints for each loop into checks in a twin of the program.

The checks go at the start of the loop's condition, so a run of the twin is a run of the program that
also stops at the first fact that is false.
"""

import re
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .analyzer import Loop
from .program import CLANG, PACKAGE, PREPROCESSOR_FLAGS

_PATH = r"[A-Za-z_]\w*(?:(?:->|\.)\w+|\[\d+\])*"
_TOKEN = re.compile(
    rf"length\((?P<list>{_PATH})(?:, (?P<link>\w+))?\)|strlen\((?P<string>{_PATH})\)"
    rf"|(?P<same>(?:max|min)\(|[<>=!]=|[-+*/(),<> ])|(?P<number>\d+)|(?P<path>{_PATH})(?![\w(\[])"
)
_HEADER = re.compile(r"\b(for|while) \(")
_COUNTER = "for (__int128 rounds_ = 0, bound_ = 0, once_ = 1; once_; once_ = 0) "


@dataclass(frozen=True)
class Fact:
    line: int
    kind: str
    text: str


@dataclass(frozen=True)
class Twin:
    source: str
    #: The facts that it checks, by the numbers with which a run names them.
    facts: dict[int, Fact]
    #: How many others there are: on sizes or parts of arrays, or with names that are out of scope.
    unchecked: int


def instrument(source: str, loops: Sequence[Loop]) -> Twin:
    facts: dict[int, Fact] = {}
    insertions = []
    starts = [0, *(found.end() for found in re.finditer("\n", source))]
    for start, condition, end in _headers(source):
        here = [each for each in loops if start <= starts[each.line - 1] + each.column - 1 < end]
        # A macro in a header may hold a loop of its own, and nothing tells the two apart.
        if len(here) != 1:
            continue
        checks = ""
        for fact, test in _tests(here[0]):
            checks += f"\nFACT_({len(facts)}, {test}),\n"
            facts[len(facts)] = fact
        always = "1" if source[condition:].lstrip().startswith(";") else ""
        insertions += [(start, _COUNTER), (condition, checks + always)]
    for at, text in sorted(insertions, reverse=True):
        source = source[:at] + text + source[at:]
    lines = f'#include "{PACKAGE / "facts.h"}"\n{source}'.split("\n")
    for at in _refused("\n".join(lines)):
        if check := re.match(r"FACT_\((\d+)", lines[at]):
            lines[at] = ""
            del facts[int(check[1])]
    printed = sum(len(loop.relations) + bool(loop.bound) + (not loop.reached) for loop in loops)
    return Twin("\n".join(lines), facts, printed - len(facts))


def _refused(source: str) -> set[int]:
    """The indices of the lines that do not compile."""
    command = [CLANG, "-fsyntax-only", "-w", "-ferror-limit=0", *PREPROCESSOR_FLAGS, "-x", "c", "-"]
    said = subprocess.run(command, input=source, capture_output=True, text=True, check=False).stderr
    return {int(line) - 1 for line in re.findall(r"(?m)^<stdin>:(\d+):\d+: error", said)}


def _headers(source: str) -> Iterator[tuple[int, int, int]]:
    """Where the header of each `for` and `while` starts, has its condition, and ends."""
    for found in _HEADER.finditer(source):
        depth, end = 1, found.end()
        while depth and end < len(source):
            depth += {"(": 1, ")": -1}.get(source[end], 0)
            end += 1
        if found[1] == "for":
            yield found.start(), source.find(";", found.end()) + 1, end
        elif not re.search(r"\bdo\b", source) or not source[end:].startswith(";"):
            yield found.start(), found.end(), end


def _tests(loop: Loop) -> Iterator[tuple[Fact, str]]:
    if not loop.reached:
        yield Fact(loop.line, "invariant", "the loop is never reached"), "0"
    for relation in loop.relations:
        if test := _evaluable(relation):
            yield Fact(loop.line, "invariant", relation), test
    if loop.bound and (bound := _evaluable(loop.bound)):
        test = f"(rounds_ || (bound_ = {bound}), rounds_++ <= bound_)"
        yield Fact(loop.line, "loop bound", f"at most {loop.bound} rounds"), test


def _evaluable(expression: str) -> str | None:
    """The expression in C, over integers that do not wrap, unless a run cannot evaluate it."""

    def translated(token: re.Match[str]) -> str:
        if token["list"]:
            return f"LENGTH_({token['list']}, {token['link'] or 'next'})"
        if token["string"]:
            return f"(__int128)__builtin_strlen((const char *){token['string']})"
        if token["number"]:
            high, low = divmod(int(token["number"]), 1 << 64)
            return f"((__int128){high} << 64 | {low}u)" if high else f"(__int128){low}u"
        if path := token["path"]:
            return f"(__int128){path}"
        return token[0].replace("max(", "MAX_(").replace("min(", "MIN_(")

    return None if _TOKEN.sub("", expression) else _TOKEN.sub(translated, expression)
