"""Searches for wrong proofs and crashes, with generated programs and mutants of c-tests/.

$HEAPBOUND names the analyzer (default: target/release/heapbound), and $CLANG the compiler.
Exits with 1 if it finds any, and with 2 if it cannot run.
"""

import argparse
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from random import Random

from .analyzer import ANALYZER, OUT_OF_TIME
from .generator import generate
from .judge import Limits, Outcome, examine
from .mutants import mutate
from .program import CLANG, DOMAINS, ROOT, HarnessError, Program, Settings
from .shrink import shrink

_BATCH = 25


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/soundness", description=__doc__)
    add = parser.add_argument
    add("files", nargs="*", type=Path, help="check these saved programs instead")
    add("--count", type=int, default=200, help="how many programs (default: %(default)s)")
    add("--seed", type=int, default=1, help="the same seed gives the same programs")
    add("--inputs", type=int, default=24, help="random runs of each (default: %(default)s)")
    add("--seconds", type=int, default=60, help="CPU time for each (default: %(default)s)")
    add("--domain", choices=DOMAINS, help="use only this domain")
    add("--effort", type=int, metavar="PERCENT", help="use only this share of the budgets")
    add("--shrink", type=int, default=4, metavar="N", help="shrink N finds (default: %(default)s)")
    add("--save-imprecise", action="store_true", help="save unshown faults, unconfirmed warnings")
    add("--output", type=Path, default=ROOT / "target/soundness", help="where finds are saved")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes")
    return parser.parse_args()


def _program(options: argparse.Namespace, number: int) -> Program:
    random = Random(f"{options.seed}/{number}")
    optimized = random.random() < 0.25
    domain, effort = random.choice(DOMAINS), random.choice([100, 100, 100, 100, 10, 1, 0])
    effort = effort if options.effort is None else options.effort
    settings = Settings(optimized, options.domain or domain, effort)
    if number % 3 == 2:
        return Program(f"mutant-{options.seed}-{number}", mutate(random), settings)
    source = generate(random, optimized, faulty=random.random() < 0.55)
    return Program(f"generated-{options.seed}-{number}", source, settings)


def _batches(options: argparse.Namespace) -> Iterator[list[Program]]:
    programs = [Program.load(path) for path in options.files]
    programs = programs or [_program(options, number) for number in range(options.count)]
    return (programs[start : start + _BATCH] for start in range(0, len(programs), _BATCH))


def _tally(outcome: Outcome, totals: Counter[str]) -> None:
    totals["programs"] += 1
    totals["faulty"] += bool(outcome.faults)
    totals["crashes"] += bool(outcome.crash)
    if outcome.crash:
        return
    totals["wrong proofs"] += len(outcome.problems())
    # Small budgets are there to be exceeded, and optimised code is matched only by rule.
    if outcome.program.settings.effort >= 100 and not outcome.program.settings.optimized:
        totals["faults"] += len(outcome.primary_faults())
        totals["shown"] += len(outcome.primary_faults()) - len(outcome.unshown_faults())
    if not outcome.program.settings.optimized:
        totals["warnings"] += len(outcome.warnings())
        totals["confirmed"] += len(outcome.warnings()) - len(outcome.unconfirmed_warnings())
        totals["masked"] += sum(map(outcome.is_masked, outcome.unconfirmed_warnings()))


def _save(outcome: Outcome, folder: Path) -> str:
    problems = outcome.problems()
    path = outcome.program.save(folder, "\n".join(problem.detail for problem in problems))
    return f"{path}: {problems[0].kind} ({outcome.program.settings})"


def _save_imprecise(outcome: Outcome, folder: Path) -> None:
    if faults := outcome.unshown_faults():
        outcome.program.save(folder / "unshown", "\n".join(map(outcome.describe, faults)))
    if warnings := [each for each in outcome.unconfirmed_warnings() if not outcome.is_masked(each)]:
        notes = (f"{warning.rule} at {sorted(warning.lines)}" for warning in warnings)
        outcome.program.save(folder / "unconfirmed", "\n".join(notes))


def _summary(totals: Counter[str]) -> str:
    def share(part: str, whole: str) -> str:
        percent = f" ({totals[part] / totals[whole]:.1%})" if totals[whole] else ""
        return f"{totals[part]} of {totals[whole]}{percent}"

    return (
        f"programs that compile and fail at run time: {share('faulty', 'programs')}\n"
        f"faults shown as a warning or error, at -O0 and full effort: {share('shown', 'faults')}\n"
        f"warnings and errors confirmed by a run, at -O0: {share('confirmed', 'warnings')}\n"
        f"  not confirmed, as another fault comes first: {share('masked', 'warnings')}\n"
        f"wrong proofs: {totals['wrong proofs']}; crashes: {totals['crashes']}"
    )


def _search(options: argparse.Namespace, pool: ProcessPoolExecutor) -> int:
    limits = Limits(options.inputs, options.seconds)
    totals, found = Counter[str](), []
    for outcomes in pool.map(partial(examine, limits=limits), _batches(options)):
        for outcome in outcomes:
            _tally(outcome, totals)
            if outcome.problems():
                found.append(outcome)
                print(_save(outcome, options.output), flush=True)
            elif options.save_imprecise:
                _save_imprecise(outcome, options.output)
    if not totals["programs"]:
        raise HarnessError(f"no program compiles with {CLANG}")
    print(_summary(totals), flush=True)
    quick = [outcome for outcome in found if outcome.crash != OUT_OF_TIME]
    quick.sort(key=lambda outcome: len(outcome.program.source))
    for outcome in pool.map(partial(shrink, limits=limits), quick[: options.shrink]):
        print(_save(outcome, options.output / "shrunk"), flush=True)
    return int(bool(found))


def main() -> int:
    options = _options()
    pool = ProcessPoolExecutor(max(1, options.jobs))
    try:
        for command in (ANALYZER, CLANG, "objcopy"):
            if not shutil.which(command):
                raise HarnessError(f"cannot find {command}")
        return _search(options, pool)
    except (HarnessError, OSError) as error:
        print(f"soundness: {error}", file=sys.stderr)
        return 2
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    sys.exit(main())
