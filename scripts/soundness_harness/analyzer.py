"""Runs the analyzer on one program, and reads its SARIF and its explanations."""

import json
import os
import re
import resource
import signal
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .program import PREPROCESSOR_FLAGS, ROOT, Settings

ANALYZER = os.environ.get("HEAPBOUND", str(ROOT / "target/release/heapbound"))
OUT_OF_TIME = "no answer in the time allowed"
_STEP = re.compile(r"`__VERIFIER_nondet_int` returns (-?\d+)|`\w+` fails")
_LINE = re.compile(r"`\w+` reads (\d+) character")


class Crash(Exception):
    """The analyzer gave no report, or one that admits to a failure of its own."""


@dataclass(frozen=True)
class Result:
    rule: str
    #: A warning or an error, and not just unproven.
    shown: bool
    #: Where it is in the program; for a leak, every line that it mentions.
    lines: frozenset[int]
    #: The witness's inputs in order, with None where an allocation fails.
    witness: tuple[int | None, ...]
    #: The length of the first line that the witness reads.
    line_length: int | None


@dataclass(frozen=True)
class Loop:
    """What `explain` says of a loop's head."""

    line: int
    column: int
    reached: bool
    relations: tuple[str, ...]
    bound: str | None


def children_seconds() -> float:
    """The processor time of all the commands that this process has run."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _answer(arguments: list[str], subject: Path, seconds: int) -> Any:
    command = [ANALYZER, *arguments, "--jobs", "1", str(subject)]
    if subject.suffix == ".c":
        command += ["--", *PREPROCESSOR_FLAGS]
    # Processor time, since a busy machine must not turn into finds.
    limited = ["sh", "-c", f'ulimit -S -t {seconds} && ulimit -c 0 && exec "$@"', "sh", *command]
    done = subprocess.run(limited, capture_output=True, errors="replace", check=False)
    if done.returncode == -signal.SIGXCPU:
        raise Crash(OUT_OF_TIME)
    panic = re.search(r"panicked at .*\n.*", done.stderr)
    if panic or done.returncode not in (0, 1):
        raise Crash(panic[0] if panic else f"exit {done.returncode}: {done.stderr[:300]}")
    try:
        return json.loads(done.stdout)
    except ValueError:
        raise Crash("malformed JSON") from None


def analyze(source: Path, subject: Path, settings: Settings, seconds: int) -> list[Result]:
    """`subject` is `source`, or what it was compiled to."""
    arguments = ["analyze", "--format", "sarif", "--unproven"]
    arguments += ["--domain", settings.domain, "--effort", str(settings.effort)]
    arguments += ["--without", "inlining"] * settings.summarized
    results = _answer(arguments, subject, seconds)["runs"][0]["results"]
    if any(result.get("properties", {}).get("cause") == "internal" for result in results):
        raise Crash("the analysis failed internally")
    return [_result(result, source.name) for result in results]


def explain(source: Path, settings: Settings, seconds: int) -> list[Loop]:
    answer = _answer(["explain", "--format", "json", "--domain", settings.domain], source, seconds)
    return [
        Loop(
            point["position"]["line"],
            point["position"]["column"],
            point["reach"] != "never",
            tuple(relation for fact in point["invariant"] for relation in fact["relations"]),
            point["loop"]["rounds"]["at_most"],
        )
        for function in answer["functions"]
        for point in function["points"]
        if point["loop"] and point["position"] and point["position"]["file"].endswith(source.name)
    ]


def _result(result: dict[str, Any], file: str) -> Result:
    places = [result["locations"]]
    if result["ruleId"] == "memory-leak":
        places.append(result.get("relatedLocations", []))
    lines = frozenset(
        place.get("region", {}).get("startLine", 0)
        for place in _within(places, "physicalLocation")
        if place["artifactLocation"]["uri"].endswith(file)
    )
    messages = _within(result.get("codeFlows", [])[:1], "message")
    story = "\n".join(message["text"] for message in messages)
    witness = tuple(int(step[1]) if step[1] else None for step in _STEP.finditer(story))
    length = next((int(line[1]) for line in _LINE.finditer(story)), None)
    shown = result.get("level") != "note"
    return Result(result["ruleId"], shown, lines, witness, length)


def _within(node: object, key: str) -> Iterator[Any]:
    """The values of this key at any depth, in order."""
    if isinstance(node, dict):
        yield from [node[key]] if key in node else _within(list(node.values()), key)
    elif isinstance(node, list):
        for item in node:
            yield from _within(item, key)
