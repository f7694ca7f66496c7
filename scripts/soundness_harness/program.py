"""A program under test, the way it is to be analyzed, and its form on disk."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE.parent.parent
CASES = ROOT / "c-tests"
DOMAINS = ("auto", "intervals", "ranges", "octagons", "polyhedra")
CLANG = os.environ.get("CLANG", "clang-22" if shutil.which("clang-22") else "clang")
PREPROCESSOR_FLAGS = ("-include", str(PACKAGE / "inputs.h"), f"-I{CASES}")

_SETTINGS = re.compile(
    r"(?m)^// soundness: (-O0|-O2) --domain (\w+) --effort (\d+)( explain)?( --without inlining)?$"
)


class HarnessError(Exception):
    """A tool is missing or failed, so nothing can be concluded."""


@dataclass(frozen=True)
class Settings:
    optimized: bool = False
    domain: str = "auto"
    effort: int = 100
    #: Whether its invariants and loop bounds are checked too.
    explained: bool = False
    #: Whether every call goes through a summary.
    summarized: bool = False

    def __str__(self) -> str:
        level = "-O2" if self.optimized else "-O0"
        extras = " explain" * self.explained + " --without inlining" * self.summarized
        return f"{level} --domain {self.domain} --effort {self.effort}{extras}"


@dataclass(frozen=True)
class Program:
    name: str
    source: str
    settings: Settings

    def save(self, folder: Path, remark: str) -> Path:
        """The notes go last, so that line numbers stay true."""
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{self.name}.c"
        notes = [f"soundness: {self.settings}", *remark.splitlines()]
        path.write_text(self.source + "".join(f"// {note}\n" for note in notes))
        return path

    @staticmethod
    def load(path: Path) -> "Program":
        source = read_case(path)
        found = _SETTINGS.search(source)
        if not found:
            return Program(path.stem, source, Settings(explained=True))
        level, domain, effort, explained, summarized = found.groups()
        settings = Settings(level == "-O2", domain, int(effort), bool(explained), bool(summarized))
        return Program(path.stem, source[: found.start()], settings)


def read_case(path: Path) -> str:
    """The source with its own headers, other than case.h, written in."""

    def header(include: re.Match[str]) -> str:
        return include[0] if include[1] == "case.h" else (path.parent / include[1]).read_text()

    return re.sub(r'^#include "(.+)"\n', header, path.read_text(), flags=re.MULTILINE)
