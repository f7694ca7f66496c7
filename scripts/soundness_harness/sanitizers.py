"""Builds programs with the sanitizers, and runs a batch of them as one executable."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .compiler import compile_all, tool
from .program import CLANG, PACKAGE, PREPROCESSOR_FLAGS, HarnessError

_DEBUG = ("-gline-tables-only", "-fno-omit-frame-pointer", "-fno-pie")
#: Without it, the linker takes the like-named constants of different programs for one.
_UNSHARED = "-fno-sanitize-address-globals-dead-stripping"
_REFUSED = ("uninitialized", "sometimes-uninitialized", "return-type", "unsequenced")
_CHECKS = "address,array-bounds,signed-integer-overflow,shift,integer-divide-by-zero,vla-bound"
_SANITIZERS = ("-c", "-fno-sanitize-recover=all", "-fsanitize-recover=address,array-bounds")
_SOURCE = ("-x", "c", *PREPROCESSOR_FLAGS, *_DEBUG, *(f"-Werror={name}" for name in _REFUSED))
_WRAPPED = ("malloc", "calloc", "realloc", "strdup", "abort", "exit", "__assert_fail")
#: The linker section that a generated program may walk. Each program of a batch gets its own.
_SECTION = "entries"
_SECTION_ENDS = (f"__start_{_SECTION}", f"__stop_{_SECTION}")
_ENVIRONMENT = {
    "ASAN_OPTIONS": "symbolize=0:print_legend=0:print_summary=0:redzone=256:malloc_context_size=12"
    ":allocator_may_return_null=1:max_allocation_size_mb=16:detect_stack_use_after_return=1"
    ":max_uar_stack_size_log=16:halt_on_error=0:dump_registers=0:stack_trace_format='  #%n %p '",
    "LSAN_OPTIONS": "use_stacks=0:use_registers=0:use_globals=0",
    "UBSAN_OPTIONS": "symbolize=0",
}


@dataclass(frozen=True)
class Run:
    program: int
    seed: int
    #: As driver.c describes them.
    steps: tuple[str, ...] = ()
    #: Whether it goes on past the faults that it can survive.
    persistent: bool = False

    def __str__(self) -> str:
        steps = f" after the steps {' '.join(self.steps)}" if self.steps else ""
        return f"seed {self.seed}{steps}"


def build(plain: Sequence[Path], optimized: Sequence[Path]) -> dict[Path, Path]:
    """Makes object files. Gives the file to analyze for each source that compiles.

    An optimiser may remove a fault, so the very IR that is analyzed is what gets instrumented.
    """
    flags = [f"-fsanitize={_CHECKS}", *_SANITIZERS, "-ftrivial-auto-var-init=pattern", _UNSHARED]
    flags += ["-include", str(PACKAGE / "members.h")]
    subjects = {source: source for source in compile_all(plain, [*_SOURCE, *flags], ".o")}
    marked = []
    for source in compile_all(optimized, [*_SOURCE, "-O2", "-g", "-S", "-emit-llvm"], ".ll"):
        subjects[source] = source.with_suffix(".ll")
        code = subjects[source].read_text()
        marked.append(source.with_suffix(".marked"))
        marked[-1].write_text(re.sub(r"(?m)^attributes #\d+ = \{", r"\g<0> sanitize_address", code))
    flags = ["-fsanitize=address", *_SANITIZERS, "-mllvm", "-trap-unreachable", _UNSHARED, *_DEBUG]
    if compile_all(marked, [*flags, "-x", "ir"], ".o") != marked:
        raise HarnessError(f"{CLANG} cannot instrument its own IR")
    return subjects


def link(folder: Path, sources: dict[int, Path]) -> Path:
    objects = [source.with_suffix(".o") for source in sources.values()]
    for index, target in zip(sources, objects, strict=True):
        entry = f"program{index}"
        names = {"main": entry} | {end: f"{end}{index}" for end in _SECTION_ENDS}
        changes = [f"--redefine-sym={old}={new}" for old, new in names.items()]
        changes += [f"--rename-section={_SECTION}={_SECTION}{index}"]
        tool("objcopy", *changes, f"--keep-global-symbol={entry}", target)
    table = "".join(f"int program{index}(int, char **);\n" for index in sources)
    entries = ", ".join(f"[{index}] = program{index}" for index in sources)
    table += f"int (*const programs[])(int, char **) = {{ {entries} }};\n"
    (folder / "table.c").write_text(table + f'#include "{PACKAGE / "driver.c"}"\n')
    (folder / "last.c").write_text("char last_data = 1, last_zeroed;\n")
    ends = [folder / "table.c", folder / "last.c"]
    if compile_all(ends, ["-c", "-w", "-fno-omit-frame-pointer", "-x", "c"], ".o") != ends:
        raise HarnessError(f"{CLANG} cannot compile the driver; are its sanitizers installed?")
    executable = folder / "batch"
    wrapping = [f"-Wl,--wrap={name}" for name in _WRAPPED]
    flags = [f"-fsanitize={_CHECKS}", "-no-pie", "-lm", "-Wl,-z,now", *wrapping]
    tool(CLANG, folder / "table.o", *objects, folder / "last.o", *flags, "-o", executable)
    return executable


def execute(executable: Path, runs: Sequence[Run]) -> list[str]:
    """What each run wrote to stderr."""
    plan, log = executable.with_suffix(".plan"), executable.with_suffix(".log")
    lines = ([run.program, run.seed, int(run.persistent), *run.steps] for run in runs)
    plan.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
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
