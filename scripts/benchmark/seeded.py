"""Counts the seeded faults that heapbound and clang's analyzer each newly report.

A tool reports a fault if, with that fault alone in the project, it has a finding that it did not
have before, and whose place, notes or path lie in the changed function or in one that calls it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .faults import KINDS, Fault, draw, with_faults
from .functions import Function, functions_of, read, write
from .projects import Build, Project
from .tools import CLANG, CLANG_ANALYZER, LOG, Analyzer, measure

_DIAGNOSTIC = re.compile(r"(?m)^(\S.*?):(\d+):\d+: (warning|note): .*?(?: \[([\w.]+)\])?$")

#: A file's name and a line.
Place = tuple[str, int]
#: The rule and the place of each finding, with all the places that it mentions.
Findings = dict[tuple[str, Place], set[Place]]


@dataclass(frozen=True)
class Plan:
    count: int
    seed: int
    #: How many faults heapbound is screened with at once.
    group: int
    #: Whether clang is run at all, and on all of the changed file.
    clang: bool
    whole_files: bool


@dataclass
class Score:
    """By the kind of fault."""

    placed: Counter[str] = field(default_factory=Counter)
    heapbound: Counter[str] = field(default_factory=Counter)
    clang: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Score") -> None:
        self.placed += other.placed
        self.heapbound += other.heapbound
        self.clang += other.clang

    def show(self, plan: Plan) -> None:
        columns = {"seeded": self.placed, "heapbound": self.heapbound}
        columns |= {"clang": self.clang} if plan.clang else {}
        print(f"  {'fault':<22}" + "".join(f"{title:>11}" for title in columns))
        for kind in KINDS:
            print(f"  {kind:<22}" + "".join(f"{counts[kind]:>11}" for counts in columns.values()))
        totals = [counts.total() for counts in columns.values()]
        print(f"  {'all':<22}" + "".join(f"{total:>11}" for total in totals))
        print(
            f"  {'share':<22}" + "".join(f"{total / max(totals[0], 1):>11.0%}" for total in totals)
        )


@contextmanager
def _seeded(faults: Sequence[Fault]) -> Iterator[set[Path]]:
    intact = {fault.function.source: read(fault.function.source) for fault in faults}
    try:
        for source, text in intact.items():
            write(source, with_faults(text, [f for f in faults if f.function.source == source]))
        yield set(intact)
    finally:
        for source, text in intact.items():
            write(source, text)


def _places(node: Any) -> Iterator[Place]:
    """Those in a part of a SARIF report, in order."""
    if isinstance(node, dict) and "artifactLocation" in node:
        yield Path(node["artifactLocation"]["uri"]).name, node.get("region", {}).get("startLine", 0)
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _places(child)


class _Trial:
    def __init__(self, project: Project, analyzer: Analyzer) -> None:
        self.project, self.analyzer = project, analyzer
        self.build = Build.of_copy(project)
        self.functions = functions_of(self.build)
        #: The sources whose bitcode still has faults.
        self.stale: set[Path] = set()
        self.baseline = self.heapbound_findings([])

    def near(self, fault: Fault) -> list[Function]:
        name = fault.function.name
        return [each for each in self.functions if each == fault.function or name in each.uses]

    def is_tied(self, fault: Fault, findings: Findings, known: Findings) -> bool:
        places = {place for key in findings.keys() - known.keys() for place in findings[key]}
        return any(function.holds(*place) for function in self.near(fault) for place in places)

    def heapbound_findings(self, faults: Sequence[Fault]) -> Findings:
        with _seeded(faults) as changed:
            self.build.update(changed | self.stale)
            self.stale = changed
            results = self.analyzer.analyze(self.build.bitcode).part("results")
        findings: Findings = {}
        for result in (result for result in results if result.get("level") != "note"):
            key = result["ruleId"], next(_places(result["locations"]), ("", 0))
            findings.setdefault(key, set()).update(_places(result))
        return findings

    def heapbound_reports(self, group: Sequence[Fault]) -> list[Fault]:
        """A run with all of them only picks those that get a run of their own."""
        findings = self.heapbound_findings(group)
        suspects = [fault for fault in group if self.is_tied(fault, findings, self.baseline)]
        if len(group) == 1:
            return suspects
        return [fault for fault in suspects if self.heapbound_reports([fault])]

    def clang_findings(self, source: Path, function: str | None) -> Findings:
        only = ["-Xclang", f"-analyze-function={function}"] if function else []
        quiet = ["-fno-caret-diagnostics", "-o", "/dev/null"]
        measure([CLANG, *CLANG_ANALYZER, *only, *quiet, *self.project.flags, source])
        findings: Findings = {}
        places: set[Place] = set()
        for file, line, level, checker in _DIAGNOSTIC.findall(read(LOG)):
            place = Path(file).name, int(line)
            if level == "warning":
                places = findings.setdefault((checker, place), set()) if checker else set()
            places.add(place)
        return findings

    def clang_reports(self, fault: Fault, whole_file: bool) -> bool:
        """Clang sees one file at a time, so no other file's findings can change."""
        source = fault.function.source
        names = [function.name for function in self.near(fault) if function.source == source]
        for name in [None] if whole_file else names:
            with _seeded([fault]):
                findings = self.clang_findings(source, name)
            # Most runs find nothing, and need no second one to compare with.
            suspect = self.is_tied(fault, findings, {})
            if suspect and self.is_tied(fault, findings, self.clang_findings(source, name)):
                return True
        return False

    def groups(self, faults: Sequence[Fault], size: int) -> list[list[Fault]]:
        """No two faults of a group are in one function, or in a caller and its callee."""
        groups: list[list[Fault]] = []
        for fault in faults:
            for group in groups:
                if len(group) < size and all(self.are_distant(fault, other) for other in group):
                    group.append(fault)
                    break
            else:
                groups.append([fault])
        return groups

    def are_distant(self, one: Fault, other: Fault) -> bool:
        return one.function not in self.near(other) and other.function not in self.near(one)


def score(project: Project, analyzer: Analyzer, plan: Plan) -> Score:
    trial, result = _Trial(project, analyzer), Score()
    faults = draw(project, trial.functions, plan.count, plan.seed)
    for group in trial.groups(faults, plan.group):
        reported = trial.heapbound_reports(group)
        for fault in group:
            by_clang = plan.clang and trial.clang_reports(fault, plan.whole_files)
            result.placed[fault.kind] += 1
            result.heapbound[fault.kind] += fault in reported
            result.clang[fault.kind] += by_clang
            tools = ["heapbound"] * (fault in reported) + ["clang"] * by_clang
            print(f"  {fault}: {' and '.join(tools) or 'not reported'}", flush=True)
    result.show(plan)
    return result
