"""Builds programs with the sanitizers, and runs a batch of them as one executable."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .program import CLANG, PACKAGE, PREPROCESSOR_FLAGS, HarnessError

_DEBUG = ("-gline-tables-only", "-fno-omit-frame-pointer", "-fno-pie")
#: Without it, the linker takes the like-named constants of different programs for one.
_UNSHARED = "-fno-sanitize-address-globals-dead-stripping"
_REFUSED = ("uninitialized", "sometimes-uninitialized", "return-type", "unsequenced")
_CHECKS = "address,array-bounds,signed-integer-overflow,shift,integer-divide-by-zero,vla-bound"
_WRAPPED = ("malloc", "calloc", "realloc", "strdup", "abort", "exit", "__assert_fail")
_ENVIRONMENT = {
    "ASAN_OPTIONS": "symbolize=0:print_legend=0:print_summary=0:redzone=256:malloc_context_size=12"
    ":allocator_may_return_null=1:max_allocation_size_mb=16:detect_stack_use_after_return=1"
    ":max_uar_stack_size_log=16",
    "LSAN_OPTIONS": "use_stacks=0:use_registers=0",
    "UBSAN_OPTIONS": "symbolize=0",
}


@dataclass(frozen=True)
class Run:
    program: int
    seed: int
    #: As driver.c describes them.
    steps: tuple[str, ...] = ()


def tool(*command: str | Path, given: str = "") -> str:
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise HarnessError(f"{command[0]} failed: {done.stderr[:2000]}")
    return done.stdout


def build(source: Path, index: int, optimized: bool) -> Path | None:
    """Makes the object file. Gives the file to analyze, or None if the source does not compile.

    An optimiser may remove a fault, so the very IR that is analyzed is what gets instrumented.
    """
    target = source.with_suffix(".o")
    subject = source.with_suffix(".ll") if optimized else source
    flags = [*PREPROCESSOR_FLAGS, *_DEBUG, *(f"-Werror={warning}" for warning in _REFUSED)]
    if optimized:
        flags += ["-O2", "-g", "-S", "-emit-llvm", "-o", str(subject)]
    else:
        flags += [f"-fsanitize={_CHECKS}", "-fno-sanitize-recover=all", "-c", "-o", str(target)]
        flags += ["-ftrivial-auto-var-init=pattern", _UNSHARED]
    if subprocess.run([CLANG, source, *flags], capture_output=True, check=False).returncode != 0:
        return None
    if optimized:
        code = re.sub(r"(?m)^attributes #\d+ = \{", r"\g<0> sanitize_address", subject.read_text())
        flags = ["-fsanitize=address", "-mllvm", "-trap-unreachable", _UNSHARED, *_DEBUG]
        tool(CLANG, *flags, "-c", "-o", target, "-x", "ir", "-", given=code)
    entry = f"program{index}"
    tool("objcopy", f"--redefine-sym=main={entry}", f"--keep-global-symbol={entry}", target)
    return subject


def link(folder: Path, sources: dict[int, Path]) -> Path:
    table = "".join(f"int program{index}(int, char **);\n" for index in sources)
    entries = ", ".join(f"[{index}] = program{index}" for index in sources)
    table += f"int (*const programs[])(int, char **) = {{ {entries} }};\n"
    (folder / "table.c").write_text(table + f'#include "{PACKAGE / "driver.c"}"\n')
    executable = folder / "batch"
    objects = [source.with_suffix(".o") for source in sources.values()]
    wrapping = [f"-Wl,--wrap={name}" for name in _WRAPPED]
    flags = [f"-fsanitize={_CHECKS}", "-no-pie", "-lm", "-Wl,-z,now", *wrapping]
    tool(CLANG, "-c", "-w", "-fno-omit-frame-pointer", folder / "table.c", "-o", folder / "table.o")
    tool(CLANG, folder / "table.o", *objects, *flags, "-o", executable)
    return executable


def execute(executable: Path, runs: Sequence[Run]) -> list[str]:
    """What each run wrote to stderr."""
    plan, log = executable.with_suffix(".plan"), executable.with_suffix(".log")
    lines = (" ".join([str(run.program), str(run.seed), *run.steps]) for run in runs)
    plan.write_text("".join(f"{line}\n" for line in lines))
    with log.open("wb") as errors:
        done = subprocess.run(
            [executable, plan],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env=os.environ | _ENVIRONMENT,
            check=False,
        )
    text = log.read_text(errors="replace")
    reports = text.split("\n@run\n")[1:]
    if done.returncode != 0 or len(reports) != len(runs) or "LeakSanitizer has enc" in text:
        raise HarnessError(f"the sanitizers cannot run here: {text[-500:]}")
    return reports
