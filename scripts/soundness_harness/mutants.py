"""Makes programs by small edits to those in c-tests/."""

import re
from collections.abc import Iterator
from functools import cache
from random import Random

from .program import CASES, read_case

_STATEMENT = r"^ +(?!return|break|continue)[\w*(][^;{}\n]*;$"

#: For each kind of slip, patterns with what replaces them.
_EDITS: list[list[tuple[str, str]]] = [
    # Off by one.
    [(r" < ", " <= "), (r" <= ", " < "), (r" > ", " >= "), (r" >= ", " > ")],
    [(r" [+-] 1\b", ""), (r"= 0\b", "= 1"), (r"= 1\b", "= 0"), (r"between\(1,", "between(0,")],
    [(r"(?<=\w)\[([a-z]\w*)\]", rf"[\1 {sign} 1]") for sign in "+-"],
    [(r"(\w+)(\+\+|--)(?=[\])])", r"\2\1"), (r"ALLOC\((\w+)", r"ALLOC((\1 - 1)")],
    # A dropped or doubled free.
    [(r"\b(free|destroy)\(", "(void)("), (r"\b(?:free|destroy)\([^;()]*\);", r"{ \g<0> \g<0> }")],
    # A dropped or changed test.
    [(r"\bif \(", "if (0 && "), (r"\bif \(", "if (1 || "), (r"\bALLOC\(", "malloc(")],
    [(r" && ", " || "), (r" \|\| ", " && "), (r" == ", " != "), (r" != ", " == ")],
    # A link too many or too few.
    [(r"->next\b", "->next->next"), (r"->next\b", ""), (r"= \w+->\w+;", "= 0;")],
    # A dropped statement, or two swapped.
    [(_STATEMENT, ";")],
    [(rf"({_STATEMENT})\n({_STATEMENT})", r"\2\n\1")],
]


@cache
def _originals() -> list[str]:
    sources = [read_case(path) for path in sorted(CASES.rglob("*.c"))]
    uncommented = [re.sub(r"(?s)/\*.*?\*/\n?| *// bug: [a-z-]+", "", text) for text in sources]
    return [source for source in uncommented if "int main(" in source]


def _edited(source: str, edits: list[tuple[str, str]]) -> Iterator[str]:
    for pattern, replacement in edits:
        for found in re.finditer(pattern, source, re.MULTILINE):
            yield source[: found.start()] + found.expand(replacement) + source[found.end() :]


def mutate(random: Random) -> str:
    """The result may not compile."""
    source = random.choice(_originals())
    for _ in range(random.choice([1, 1, 2])):
        kinds = [mutants for edits in _EDITS if (mutants := list(_edited(source, edits)))]
        source = random.choice(random.choice(kinds)) if kinds else source
    return "#define BUG\n" + source if random.random() < 0.1 else source
