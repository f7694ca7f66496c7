"""The projects, where their sources come from, and how they become bitcode."""

import json
import shutil
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .tools import CLANG, LINKER, WORK, measure

#: Unoptimised code is compiled as heapbound itself would.
_AS_WRITTEN = ("-fno-builtin", "-Xclang", "-fsanitize-address-use-after-scope")


@dataclass(frozen=True)
class Project:
    name: str
    crate: str
    version: str
    directory: str
    #: A pattern for the functions and macros that free memory.
    frees: str
    #: Patterns for those that allocate it, each with the place of its size or count.
    allocators: Mapping[str, int]
    files: str = "*.c"
    flags: tuple[str, ...] = ()

    @property
    def home(self) -> Path:
        return WORK / "src" / self.name

    def sources(self, home: Path | None = None) -> list[Path]:
        return sorted(
            path for each in self.files.split() for path in (home or self.home).glob(each)
        )

    def fetch(self) -> None:
        """Copies the sources out of their crate, unless they are here already."""
        if self.home.exists():
            return
        package = WORK / "crates" / self.name
        package.mkdir(parents=True, exist_ok=True)
        (package / "lib.rs").touch()
        (package / "Cargo.toml").write_text(
            '[package]\nname = "sources"\nedition = "2021"\n[lib]\npath = "lib.rs"\n[workspace]\n'
            f'[dependencies]\n{self.crate} = "={self.version}"\n'
        )
        metadata = subprocess.check_output(["cargo", "metadata", "--format-version=1"], cwd=package)
        crates = {crate["name"]: crate for crate in json.loads(metadata)["packages"]}
        origin = Path(crates[self.crate]["manifest_path"]).parent / self.directory
        partial = self.home.with_suffix(".partial")
        shutil.copytree(origin, partial, dirs_exist_ok=True)
        partial.rename(self.home)


PROJECTS = [
    Project(
        *("zlib", "libz-sys", "1.1.33", "src/zlib"),
        frees="free|ZFREE|TRY_FREE",
        allocators={"malloc": 0, "ZALLOC": 1},
        flags=("-DHAVE_UNISTD_H",),
    ),
    Project(
        *("bzip2", "bzip2-sys", "0.1.13", "bzip2-1.0.8"),
        frees="free|BZFREE",
        allocators={"malloc|myMalloc|BZALLOC": 0},
        files="blocksort.c bzip2.c bzlib.c compress.c crctable.c decompress.c huffman.c randtable.c",
    ),
    Project(
        *("lz4", "lz4-sys", "1.11.1", "liblz4/lib"),
        frees="free|FREEMEM|LZ4F_free|XXH_free",
        allocators={"malloc|calloc|ALLOC|ALLOC_AND_ZERO|LZ4F_[mc]alloc|XXH_malloc": 0},
    ),
    Project(
        *("lua", "lua-src", "551.1.1", "lua-5.4.9"),
        frees="free|luaM_free|luaM_freearray|luaM_freemem",
        allocators={
            "luaM_newvector|luaM_newvectorchecked|luaM_malloc_|lua_newuserdatauv": 1,
            "luaC_newobj": 2,
            "luaM_reallocvector": 3,
        },
    ),
    Project(
        *("sqlite", "libsqlite3-sys", "0.41.0", "sqlite3"),
        frees="sqlite3_free|sqlite3DbFree|sqlite3DbFreeNN",
        allocators={r"sqlite3_malloc(64)?|sqlite3Malloc(Zero)?": 0, r"sqlite3DbMalloc[RZ]\w+": 1},
        files="sqlite3.c",
    ),
]


class Build:
    """Some sources as one bitcode file with debug information, `target/bench/NAME.bc`."""

    def __init__(
        self, name: str, sources: Sequence[Path], flags: Sequence[str], level: str = "0"
    ) -> None:
        name = name if level == "0" else f"{name}-O{level}"
        self.sources, self.bitcode, self._parts = (
            sources,
            WORK / f"{name}.bc",
            WORK / "parts" / name,
        )
        self.flags = [f"-O{level}", "-g", "-w", *flags, *(_AS_WRITTEN if level == "0" else ())]
        self._parts.mkdir(parents=True, exist_ok=True)
        self.update(sources)

    @staticmethod
    def of_copy(project: Project) -> "Build":
        """Of a fresh copy of the project's sources, which may be edited."""
        home = WORK / "edited" / project.name
        shutil.rmtree(home, ignore_errors=True)
        shutil.copytree(project.home, home)
        return Build(f"{project.name}-edited", project.sources(home), project.flags)

    def module(self, source: Path) -> Path:
        return self._parts / f"{source.stem}.bc"

    def update(self, changed: Iterable[Path]) -> None:
        for source in changed:
            measure([CLANG, "-c", "-emit-llvm", *self.flags, source, "-o", self.module(source)])
        measure([LINKER, *map(self.module, self.sources), "-o", self.bitcode])
