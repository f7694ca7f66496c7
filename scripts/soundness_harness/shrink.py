"""Removes lines and blocks from a program for as long as its problem stays."""

from dataclasses import replace

from .judge import Limits, Outcome, examine


def shrink(outcome: Outcome, limits: Limits) -> Outcome:
    kind = outcome.problems()[0].kind

    def surviving(base: Outcome, cuts: list[frozenset[int]]) -> dict[frozenset[int], Outcome]:
        lines = base.program.source.splitlines(keepends=True)
        by_source = {
            "".join(line for at, line in enumerate(lines) if at not in cut): cut for cut in cuts
        }
        programs = [[replace(base.program, source=text)] for text in by_source if " main(" in text]
        tried = examine(programs, limits)
        kept = (each for each in tried if any(p.kind == kind for p in each.problems()))
        return {by_source[each.program.source]: each for each in kept}

    while singles := surviving(outcome, _cuts(outcome.program.source)):
        # Cuts that work alone mostly work together, so try ever more of them in one batch.
        ordered = sorted(singles, key=len, reverse=True)
        unions = [frozenset[int]().union(*ordered[: count + 1]) for count in range(len(ordered))]
        found = singles | surviving(outcome, unions[1:])
        outcome = found[max(found, key=len)]
    return outcome


def _cuts(source: str) -> list[frozenset[int]]:
    """Sets of lines whose removal keeps the braces balanced."""
    cuts, opened = [], []
    for at, line in enumerate(source.splitlines()):
        balance = line.count("{") - line.count("}")
        if balance > 0:
            opened.append(at)
        elif balance < 0 and opened:
            start = opened.pop()
            cuts += [frozenset(range(start, at + 1)), frozenset([start, at])]
        elif balance == 0:
            cuts.append(frozenset([at]))
    return cuts
