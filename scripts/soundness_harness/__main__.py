"""Searches for wrong proofs, false invariants and crashes, with generated programs and mutants of c-tests/.

$HEAPBOUND names the analyzer (default: target/release/heapbound), and $CLANG the compiler.
Exits with 1 if it finds any, and with 2 if it cannot run. A run that is interrupted prints its
summary so far, and exits with 130 if it has found nothing.
"""

import argparse
import multiprocessing
import os
import shutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from multiprocessing.pool import Pool
from pathlib import Path
from random import Random

from .analyzer import ANALYZER, OUT_OF_TIME, children_seconds
from .generator import generate, theme_names
from .judge import Limits, Outcome, examine
from .mutants import mutate
from .program import CLANG, DOMAINS, ROOT, HarnessError, Program, Settings
from .shrink import shrink

_BATCH = 40
#: How many programs are tried for one number, until one compiles.
_ATTEMPTS = 20


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/soundness", description=__doc__)
    add = parser.add_argument
    add("files", nargs="*", type=Path, help="check these saved programs instead")
    add("--count", type=int, default=200, help="how many programs (default: %(default)s)")
    add("--seed", type=int, default=1, help="the same seed gives the same programs")
    add("--inputs", type=int, default=24, help="random runs of each (default: %(default)s)")
    add("--seconds", type=int, default=60, help="CPU time for each (default: %(default)s)")
    add("--domain", choices=DOMAINS, help="use only this domain")
    add("--theme", choices=theme_names(), help="generate only short programs of this theme")
    add("--effort", type=int, metavar="PERCENT", help="use only this share of the budgets")
    add("--faulty", type=int, default=55, metavar="PERCENT", help="of the generated programs")
    add("--explain", type=int, default=5, metavar="PERCENT", help="check invariants in this share")
    add("--shrink", type=int, default=4, metavar="N", help="shrink N finds (default: %(default)s)")
    add("--save-imprecise", action="store_true", help="save unshown faults, unconfirmed warnings")
    add("--save-slow", type=float, metavar="SECONDS", help="save programs analyzed more slowly")
    add("--output", type=Path, default=ROOT / "target/soundness", help="where finds are saved")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes")
    return parser.parse_args()


def _programs(options: argparse.Namespace, number: int) -> Iterator[Program]:
    """The candidates for one place in the search."""
    if options.files:
        yield Program.load(options.files[number])
        return
    random = Random(f"{options.seed}/{number}")
    optimized = random.random() < 0.25
    domain, effort = random.choice(DOMAINS), random.choice([100, 100, 100, 100, 10, 1, 0])
    effort = effort if options.effort is None else options.effort
    explained = Random(f"{options.seed}/{number}/explain").randrange(100) < options.explain
    summarized = Random(f"{options.seed}/{number}/summaries").random() < 0.25
    domain = options.domain or domain
    settings = Settings(optimized, domain, effort, explained and not optimized, summarized)
    for _ in range(_ATTEMPTS):
        if number % 3 == 2 and not options.theme:
            yield Program(f"mutant-{options.seed}-{number}", mutate(random), settings)
        else:
            faulty = random.random() < options.faulty / 100
            source = generate(random, optimized, faulty, options.theme)
            yield Program(f"generated-{options.seed}-{number}", source, settings)


def _batches(options: argparse.Namespace) -> list[range]:
    numbers = range(len(options.files) or options.count)
    size = max(1, min(_BATCH, len(numbers) // max(1, options.jobs)))
    return [numbers[start : start + size] for start in numbers[::size]]


def _examine(options: argparse.Namespace, numbers: range) -> tuple[list[Outcome], float]:
    """The outcomes of a batch, and all the processor time that it took."""
    before = children_seconds() + time.process_time()
    choices = [_programs(options, number) for number in numbers]
    outcomes = examine(choices, Limits(options.inputs, options.seconds))
    if len(outcomes) < len(numbers):
        raise HarnessError(f"{len(numbers) - len(outcomes)} programs do not compile with {CLANG}")
    return outcomes, children_seconds() + time.process_time() - before


def _tally(outcome: Outcome, totals: Counter[str]) -> None:
    totals["programs"] += 1
    totals["faulty"] += bool(outcome.faults)
    totals["analyzer ms"] += round(1000 * outcome.seconds)
    totals["crashes"] += bool(outcome.crash)
    if outcome.crash:
        return
    totals["wrong proofs"] += len(outcome.problems()) - len(outcome.false_facts)
    totals["false facts"] += len(outcome.false_facts)
    if outcome.twin:
        totals["explained"] += 1
        totals["unchecked"] += outcome.twin.unchecked
        totals.update(fact.kind for fact in outcome.twin.facts.values())
    # Small budgets are there to be exceeded, and optimised code is matched only by rule.
    if outcome.program.settings.effort >= 100 and not outcome.program.settings.optimized:
        totals["faults"] += len(outcome.primary_faults())
        totals["shown"] += len(outcome.primary_faults()) - len(outcome.unshown_faults())
    confirmed = len(outcome.warnings()) - len(outcome.unconfirmed_warnings())
    totals["warnings"] += len(outcome.warnings())
    totals["confirmed"] += confirmed
    totals["confirmed first"] += len(outcome.confirmed_by(outcome.faults))
    totals["masked"] += sum(map(outcome.is_masked, outcome.unconfirmed_warnings()))
    if not outcome.program.settings.optimized:
        totals["plain warnings"] += len(outcome.warnings())
        totals["plain confirmed"] += confirmed


def _save(outcome: Outcome, folder: Path) -> str:
    problems = outcome.problems()
    path = outcome.program.save(folder, "\n".join(problem.detail for problem in problems))
    return f"{path}: {problems[0].kind} ({outcome.program.settings})"


def _save_imprecise(outcome: Outcome, folder: Path) -> None:
    if faults := outcome.unshown_faults():
        outcome.program.save(folder / "unshown", "\n".join(map(outcome.describe, faults)))
    for warning in outcome.unconfirmed_warnings():
        kind = "masked" if outcome.is_masked(warning) else "unconfirmed"
        notes = [f"{warning.rule} at {sorted(warning.lines)}, with {warning.witness}"]
        outcome.program.save(
            folder / kind, "\n".join([*notes, *map(outcome.describe, outcome.faults)])
        )


def _summary(totals: Counter[str]) -> str:
    def share(part: str, whole: str) -> str:
        percent = f" ({totals[part] / totals[whole]:.1%})" if totals[whole] else ""
        return f"{totals[part]} of {totals[whole]}{percent}"

    def each(milliseconds: str) -> str:
        return f"{totals[milliseconds] / 1000 / max(1, totals['programs']):.2f}"

    return (
        f"programs that fail at run time: {share('faulty', 'programs')}\n"
        f"faults shown as a warning or error, at -O0 and full effort: {share('shown', 'faults')}\n"
        f"warnings and errors confirmed by a run: {share('confirmed', 'warnings')}\n"
        f"  at -O0, where the line must match too: {share('plain confirmed', 'plain warnings')}\n"
        f"  confirmed as a run's first fault: {share('confirmed first', 'warnings')}\n"
        f"  not confirmed, as another fault is in the way: {share('masked', 'warnings')}\n"
        f"checked in {totals['explained']} explained programs: {totals['invariant']} invariants and "
        f"{totals['loop bound']} loop bounds, but not {totals['unchecked']} other facts\n"
        f"CPU seconds a program: {each('ms')}, of which the analyzer takes {each('analyzer ms')}\n"
        f"wrong proofs: {totals['wrong proofs']}; false invariants and bounds: "
        f"{totals['false facts']}; crashes: {totals['crashes']}"
    )


def _record(outcome: Outcome, options: argparse.Namespace) -> None:
    if outcome.problems():
        print(_save(outcome, options.output), flush=True)
    elif options.save_imprecise:
        _save_imprecise(outcome, options.output)
    if options.save_slow is not None and outcome.seconds > options.save_slow:
        outcome.program.save(options.output / "slow", f"{outcome.seconds:.1f} CPU seconds")


def _search(options: argparse.Namespace, pool: Pool, found: list[Outcome]) -> None:
    totals = Counter[str]()
    try:
        for outcomes, seconds in pool.imap(partial(_examine, options), _batches(options)):
            totals["ms"] += round(1000 * seconds)
            for outcome in outcomes:
                _tally(outcome, totals)
                _record(outcome, options)
            found += (outcome for outcome in outcomes if outcome.problems())
    finally:
        if totals["programs"]:
            print(_summary(totals), flush=True)


def _shrink(options: argparse.Namespace, pool: Pool, found: list[Outcome]) -> None:
    quick = [outcome for outcome in found if outcome.crash != OUT_OF_TIME]
    quick.sort(key=lambda outcome: len(outcome.program.source))
    limits = Limits(options.inputs, options.seconds)
    for outcome in pool.imap(partial(shrink, limits=limits), quick[: options.shrink]):
        print(_save(outcome, options.output / "shrunk"), flush=True)


def _start_worker() -> None:
    """In a group of its own, so that a signal for the harness does not look like a crash."""
    os.setpgrp()

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.killpg(0, signal.SIGTERM)
        sys.exit()

    signal.signal(signal.SIGTERM, stop)


def main() -> int:
    options = _options()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    found: list[Outcome] = []
    try:
        for command in (ANALYZER, CLANG, "objcopy"):
            if not shutil.which(command):
                raise HarnessError(f"cannot find {command}")
        with multiprocessing.Pool(max(1, options.jobs), _start_worker) as pool:
            _search(options, pool, found)
            _shrink(options, pool, found)
            # An idle worker that is ended by a signal can hang.
            pool.close()
            pool.join()
    except (HarnessError, OSError) as error:
        print(f"soundness: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 1 if found else 130
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
