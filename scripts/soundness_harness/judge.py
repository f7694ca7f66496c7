"""Analyzes and runs a batch of programs, and compares the two."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from . import sanitizers
from .analyzer import Crash, Result, analyze
from .faults import Fault, Symbols, faults_in
from .program import Program
from .sanitizers import Run

#: A witness does not say how many allocations succeed before the one that fails.
_MOST_SUCCESSES = 12


@dataclass(frozen=True)
class Limits:
    #: Random runs of each program.
    inputs: int
    #: Processor time for each analysis.
    seconds: int


@dataclass(frozen=True)
class Problem:
    #: What must stay the same while a program is shrunk.
    kind: str
    detail: str


@dataclass
class Outcome:
    program: Program
    results: list[Result] = field(default_factory=list)
    crash: str | None = None
    #: Each with the first run that showed it.
    faults: dict[Fault, Run] = field(default_factory=dict)
    #: The runs that a fault cut short.
    stopped: set[Run] = field(default_factory=set)

    def matches(self, result: Result, fault: Fault) -> bool:
        """Optimised code merges and drops lines, so there the rule alone must do."""
        placed = self.program.settings.optimized or not result.lines.isdisjoint(fault.lines)
        return placed and result.rule in fault.rules

    def primary_faults(self) -> list[Fault]:
        return [fault for fault in self.faults if not fault.secondary]

    def warnings(self) -> list[Result]:
        return [result for result in self.results if result.shown]

    def unshown_faults(self) -> list[Fault]:
        faults = self.primary_faults()
        return [f for f in faults if not any(self.matches(r, f) for r in self.warnings())]

    def unconfirmed_warnings(self) -> list[Result]:
        return [r for r in self.warnings() if not any(self.matches(r, f) for f in self.faults)]

    def is_masked(self, warning: Result) -> bool:
        """Whether a replay of its path ends at a fault, though not at its own."""
        stopped = {(run.seed, run.steps) for run in self.stopped}
        return not stopped.isdisjoint(_replays(warning))

    def problems(self) -> list[Problem]:
        if self.crash:
            return [Problem(f"crash: {self.crash.splitlines()[0]}", self.crash)]
        return [
            Problem(f"wrong proof: {fault.rules[0]}", self.describe(fault))
            for fault in self.primary_faults()
            if not any(self.matches(result, fault) for result in self.results)
        ]

    def describe(self, fault: Fault) -> str:
        run = self.faults[fault]
        steps = f" after the steps {' '.join(run.steps)}" if run.steps else ""
        lines = " or ".join(map(str, fault.lines))
        return f"{fault.rules[0]} at line {lines}, with seed {run.seed}{steps}"


def examine(programs: Sequence[Program], limits: Limits) -> list[Outcome]:
    """The outcomes of those programs that compile."""
    with tempfile.TemporaryDirectory(prefix="soundness-") as name:
        folder = Path(name)
        outcomes, sources = {}, {}
        for index, program in enumerate(programs):
            source = folder / f"program-{index}.c"
            source.write_text(program.source)
            if subject := sanitizers.build(source, index, program.settings.optimized):
                sources[index], outcomes[index] = source, Outcome(program)
                try:
                    results = analyze(source, subject, program.settings, limits.seconds)
                    outcomes[index].results = results
                except Crash as crash:
                    outcomes[index].crash = str(crash)
        if not outcomes:
            return []
        runs = [run for index in outcomes for run in _runs(index, outcomes[index], limits.inputs)]
        executable = sanitizers.link(folder, sources)
        reports = sanitizers.execute(executable, runs)
        symbols = Symbols(executable, reports)
        for run, report in zip(runs, reports, strict=True):
            for fault in faults_in(report, sources[run.program].name, symbols):
                outcomes[run.program].faults.setdefault(fault, run)
                if "memory-leak" not in fault.rules:
                    outcomes[run.program].stopped.add(run)
        return list(outcomes.values())


def _replays(warning: Result) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Seeds and steps that follow its witness."""
    for seed in range(_MOST_SUCCESSES if None in warning.witness else 2):
        yield seed, tuple(f"f{seed}" if step is None else str(step) for step in warning.witness)


def _runs(index: int, outcome: Outcome, inputs: int) -> Iterable[Run]:
    replays = [Run(index, *replay) for each in outcome.warnings() for replay in _replays(each)]
    return dict.fromkeys(replays + [Run(index, seed) for seed in range(inputs)])
