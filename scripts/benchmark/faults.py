"""Finds the places in a project where a mechanical fault can go, and draws some of them.

No edit adds or removes a line, so findings before and after it can be compared by their lines.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from random import Random

from .functions import Function, read
from .projects import Project

_NOT_CODE = re.compile(r"""(?s)/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])+'""")
_PATH = r"(?<![\w.>*&\])])[A-Za-z_]\w*(?:(?:->|\.)\w+)*"
_NULL_TEST = re.compile(
    rf"(?P<compared>{_PATH})\s*(?P<sign>[=!])=\s*(?:Z_NULL|NULL|0)(?=\s*[)|&])"
    rf"|!\s*(?P<negated>{_PATH})(?=\s*[)|&])"
)
#: How many lines after a test its variable must be used, for the test to guard an access.
_INDEX_WITHIN, _POINTER_WITHIN = 4, 15

#: The start and the end of some text, and what replaces it, in which `@` is the old text.
Edit = tuple[int, int, str]


@dataclass(frozen=True)
class Fault:
    kind: str
    function: Function
    line: int
    edit: Edit

    def __str__(self) -> str:
        return f"{self.function.source.name}:{self.line}: {self.kind} in {self.function.name}"


def with_faults(text: str, faults: Sequence[Fault]) -> str:
    for start, end, new in sorted((fault.edit for fault in faults), reverse=True):
        new = new.replace("@", text[start:end])
        lost_lines = text.count("\n", start, end) - new.count("\n")
        text = text[:start] + new + "\n" * lost_lines + text[end:]
    return text


def _calls(code: str, names: str) -> Iterator[tuple[int, list[tuple[int, int]]]]:
    """Where each call starts, and where each of its arguments starts and ends."""
    for call in re.finditer(rf"(?<![\w.>])(?:{names})\s*\(", code):
        depth, cuts = 0, [call.end() - 1]
        for mark in re.compile(r"[(),]").finditer(code, call.end()):
            if depth == 0 and mark[0] != "(":
                cuts.append(mark.start())
            depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
            if depth < 0:
                yield call.start(), [(start + 1, end) for start, end in pairwise(cuts)]
                break


def _guards(test: re.Match[str], use: str, lines: int) -> bool:
    """Whether the test is in a condition, and the use follows soon and in the same function."""
    before = test.string[test.string.rfind("\n", 0, test.start()) + 1 : test.start()]
    rest = test.string[test.end() : test.end() + 200 * lines].split("\n}")[0]
    after = "\n".join(rest.split("\n")[: lines + 1])
    return bool(re.search(r"\b(if|while|for)\s*\(", before) and re.search(use, after))


def _dropped_frees(code: str, project: Project) -> Iterator[Edit]:
    for start, arguments in _calls(code, project.frees):
        if code[(end := arguments[-1][1] + 1) :].startswith(";"):
            yield start, end, "(void)0"


def _short_sizes(code: str, project: Project) -> Iterator[Edit]:
    for names, place in project.allocators.items():
        for _, arguments in _calls(code, names):
            if len(arguments) <= place:
                continue
            (start, end), *rest = arguments[place:]
            # One element becomes one byte less, and not none.
            if code[start:end].strip() == "1" and rest and "sizeof" in code[slice(*rest[0])]:
                start, end = rest[0]
            yield start, end, "(@) - 1"


def _loosened_guards(code: str, _: Project) -> Iterator[Edit]:
    """Before a use of `[i]`, lets `n` pass an `i < n` that admits, or an `i >= n` that refuses."""
    for test in re.finditer(rf"({_PATH})\s*(<(?![<=])|>=)", code):
        variable = re.escape(test[1])
        refusal = rf"[^;{{]*\)\s*\{{?\s*(return|goto|break|continue|RETURN|{variable} =)"
        refuses = bool(re.compile(refusal).match(code, test.end()))
        index = rf"\[\s*{variable}(\+\+)?\s*\]"
        if refuses == (test[2] == ">=") and _guards(test, index, _INDEX_WITHIN):
            yield *test.span(2), ">" if refuses else "<="


def _dropped_null_tests(code: str, _: Project) -> Iterator[Edit]:
    for test in _NULL_TEST.finditer(code):
        pointer = re.escape(test["compared"] or test["negated"])
        use = rf"(?<![\w.>]){pointer}\s*(->|\[)|[(=;,]\s*\*{pointer}\b|(mem|str)\w+\({pointer},"
        if _guards(test, use, _POINTER_WITHIN):
            yield *test.span(), "1" if test["sign"] == "!" else "0"


KINDS: dict[str, Callable[[str, Project], Iterator[Edit]]] = {
    "a dropped free": _dropped_frees,
    "a size one too small": _short_sizes,
    "a loosened guard": _loosened_guards,
    "a dropped null test": _dropped_null_tests,
}


def _places(project: Project, functions: Sequence[Function]) -> Iterator[Fault]:
    for source in sorted({function.source for function in functions}):
        code = _NOT_CODE.sub(_blank, read(source))
        starts = [0, *(found.end() for found in re.finditer("\n", code))]
        owners = {
            line: each
            for each in functions
            if each.source == source
            for line in each.lines
            if line > each.start
        }
        for kind, edits in KINDS.items():
            for edit in edits(code, project):
                if (line := bisect_right(starts, edit[0])) in owners:
                    yield Fault(kind, owners[line], line, edit)


def _blank(found: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " " if found[0].startswith("/") else "_", found[0])


def draw(project: Project, functions: Sequence[Function], count: int, seed: int) -> list[Fault]:
    """The kinds take turns, for as long as each has places left."""
    places = list(_places(project, functions))
    Random(f"{seed}/{project.name}").shuffle(places)
    turns = zip_longest(*([fault for fault in places if fault.kind == kind] for kind in KINDS))
    return [fault for turn in turns for fault in turn if fault][:count]
