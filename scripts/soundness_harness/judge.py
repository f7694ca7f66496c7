"""Analyzes and runs a batch of programs, and compares the two."""

import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from . import sanitizers
from .analyzer import Crash, Result, analyze, children_seconds, explain
from .faults import Fault, Symbols, faults_in
from .invariants import Fact, Twin, instrument
from .program import Program
from .sanitizers import Run

#: A witness does not say how many allocations succeed before the one that fails.
_MOST_SUCCESSES = 12
#: The further replays of a witness that its first ones do not confirm.
_RETRIES = 120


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
    #: The processor time of the analysis.
    seconds: float = 0
    #: Each with the first run that showed it.
    faults: dict[Fault, Run] = field(default_factory=dict)
    #: Met only by going on past another. They can confirm a warning, but never refute a proof.
    later_faults: set[Fault] = field(default_factory=set)
    #: The runs that met a fault other than a leak.
    stopped: set[Run] = field(default_factory=set)
    #: The program with the facts that `explain` prints as checks.
    twin: Twin | None = None
    false_facts: dict[Fact, Run] = field(default_factory=dict)

    def matches(self, result: Result, fault: Fault) -> bool:
        """Optimised code merges and drops lines, so there the rule alone must do."""
        placed = self.program.settings.optimized or not result.lines.isdisjoint(fault.lines)
        return placed and result.rule in fault.rules

    def accounts_for(self, result: Result, fault: Fault) -> bool:
        # An access beside a freed block is two faults, and the sanitizer may name either.
        is_stale = result.shown and fault.rules[0] == "buffer-overrun"
        other = Fault(("use-after-free",), fault.lines)
        return self.matches(result, fault) or is_stale and self.matches(result, other)

    def primary_faults(self) -> list[Fault]:
        return [fault for fault in self.faults if not fault.secondary]

    def warnings(self) -> list[Result]:
        return [result for result in self.results if result.shown]

    def unshown_faults(self) -> list[Fault]:
        faults = self.primary_faults()
        return [f for f in faults if not any(self.matches(r, f) for r in self.warnings())]

    def confirmed_by(self, faults: Collection[Fault]) -> list[Result]:
        return [r for r in self.warnings() if any(self.matches(r, f) for f in faults)]

    def unconfirmed_warnings(self) -> list[Result]:
        confirmed = self.confirmed_by([*self.faults, *self.later_faults])
        return [result for result in self.warnings() if result not in confirmed]

    def is_masked(self, warning: Result) -> bool:
        """Whether a replay of its path meets a fault, though not its own."""
        stopped = {(run.seed, run.steps) for run in self.stopped}
        return not stopped.isdisjoint(_replays(warning))

    def problems(self) -> list[Problem]:
        if self.crash:
            return [Problem(f"crash: {self.crash.splitlines()[0]}", self.crash)]
        wrong_proofs = [
            Problem(f"wrong proof: {fault.rules[0]}", self.describe(fault))
            for fault in self.primary_faults()
            if not any(self.accounts_for(result, fault) for result in self.results)
        ]
        return wrong_proofs + [
            Problem(f"false {fact.kind}", f"{fact.text} at line {fact.line}, with {run}")
            for fact, run in self.false_facts.items()
        ]

    def describe(self, fault: Fault) -> str:
        lines = " or ".join(map(str, fault.lines))
        return f"{fault.rules[0]} at line {lines}, with {self.faults[fault]}"

    def record(self, run: Run, first: list[Fault], later: list[Fault]) -> None:
        self.later_faults.update(later)
        for fault in first:
            self.faults.setdefault(fault, run)
            if "memory-leak" not in fault.rules:
                self.stopped.add(run)


@dataclass(frozen=True)
class _Built:
    program: Program
    source: Path
    #: The source, or the IR that it was optimised to.
    subject: Path


def examine(choices: Sequence[Iterable[Program]], limits: Limits) -> list[Outcome]:
    """The outcome of the first program of each choice that compiles, if any does."""
    with tempfile.TemporaryDirectory(prefix="soundness-") as name:
        folder = Path(name)
        built = _build(folder, choices)
        if not built:
            return []
        outcomes = {index: _analyzed(built[index], limits) for index in sorted(built)}
        sources = {index: built[index].source for index in outcomes}
        runs = [run for index in outcomes for run in _runs(index, outcomes[index], limits.inputs)]
        # The twin of a program has the index that lies this far after its own.
        apart = len(choices)
        for index, source in _build_twins(folder, outcomes).items():
            sources[index + apart] = source
            runs += (Run(index + apart, seed) for seed in range(limits.inputs))
        executable = sanitizers.link(folder, sources)

        def record(runs: list[Run]) -> None:
            reports = sanitizers.execute(executable, runs)
            symbols = Symbols(executable, reports)
            for run, report in zip(runs, reports, strict=True):
                outcome = outcomes[run.program % apart]
                if run.program < apart:
                    outcome.record(run, *faults_in(report, sources[run.program].name, symbols))
                elif outcome.twin and (found := re.search(r"@false (\d+)", report)):
                    outcome.false_facts.setdefault(outcome.twin.facts[int(found[1])], run)

        record(runs)
        if retries := [run for index in outcomes for run in _retries(index, outcomes[index])]:
            record(retries)
        return list(outcomes.values())


def _build(folder: Path, choices: Sequence[Iterable[Program]]) -> dict[int, _Built]:
    built: dict[int, _Built] = {}
    waiting = dict(enumerate(map(iter, choices)))
    while tried := {at: program for at in waiting if (program := next(waiting[at], None))}:
        sources = {index: folder / f"program-{index}.c" for index in tried}
        levels: dict[bool, list[Path]] = {False: [], True: []}
        for index, program in tried.items():
            sources[index].write_text(program.source)
            levels[program.settings.optimized].append(sources[index])
        subjects = sanitizers.build(plain=levels[False], optimized=levels[True])
        for index, source in sources.items():
            if source in subjects:
                built[index] = _Built(tried[index], source, subjects[source])
                del waiting[index]
    return built


def _build_twins(folder: Path, outcomes: dict[int, Outcome]) -> dict[int, Path]:
    sources = {}
    for index, outcome in outcomes.items():
        if outcome.twin and outcome.twin.facts:
            sources[index] = folder / f"twin-{index}.c"
            sources[index].write_text(outcome.twin.source)
    compiled = sanitizers.build(plain=list(sources.values()), optimized=[])
    for index, source in sources.items():
        if source not in compiled and (twin := outcomes[index].twin):
            outcomes[index].twin = Twin(twin.source, {}, twin.unchecked + len(twin.facts))
    return {index: source for index, source in sources.items() if source in compiled}


def _analyzed(built: _Built, limits: Limits) -> Outcome:
    outcome, before = Outcome(built.program), children_seconds()
    try:
        settings = built.program.settings
        outcome.results = analyze(built.source, built.subject, settings, limits.seconds)
        if settings.explained:
            loops = explain(built.source, settings, limits.seconds)
            outcome.twin = instrument(built.program.source, loops)
    except Crash as crash:
        outcome.crash = str(crash)
    outcome.seconds = children_seconds() - before
    return outcome


def _steps(warning: Result, seed: int) -> tuple[str, ...]:
    line = [] if warning.line_length is None else [f"s{warning.line_length}"]
    failure = f"f{seed % _MOST_SUCCESSES}"
    return (*line, *(failure if step is None else str(step) for step in warning.witness))


def _replays(warning: Result) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Seeds and steps that follow its witness."""
    for seed in range(_MOST_SUCCESSES if None in warning.witness else 2):
        yield seed, _steps(warning, seed)


def _retries(index: int, outcome: Outcome) -> list[Run]:
    """A path that does not start at `main` leaves the inputs before it to the seed."""
    seeds = range(_MOST_SUCCESSES, _MOST_SUCCESSES + _RETRIES)
    warnings = outcome.unconfirmed_warnings()
    runs = (Run(index, seed, _steps(each, seed), True) for each in warnings for seed in seeds)
    return list(dict.fromkeys(runs))


def _runs(index: int, outcome: Outcome, inputs: int) -> Iterator[Run]:
    paths = dict.fromkeys(replay for each in outcome.warnings() for replay in _replays(each))
    yield from (Run(index, seed, steps, persistent=True) for seed, steps in paths)
    yield from (Run(index, seed) for seed in range(inputs) if (seed, ()) not in paths)
