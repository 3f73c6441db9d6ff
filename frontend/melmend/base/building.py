"""Compiling a `.c` file into shared libraries beside it, one for each level of vector instructions.

It imports nothing but the standard library, since the build runs it before melmend is installed.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

HEADERS = Path(__file__).resolve().parent
FLAGS = ["-O3", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", f"-I{HEADERS}"]
X86_LEVELS = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-march=cascadelake", "-mprefer-vector-width=512"]}
ZIG_PROCESSORS = {"baseline": "baseline", "avx2": "x86_64_v3", "avx512": "x86_64_v4+avx512vnni"}
ZIG = "ziglang>=0.13"  # a C compiler that pip can install, for machines that have none
# A compiler that builds this has all the extensions that the kernels use.
_PROBE = """#include "simd.h"
typedef int32_t ints __attribute__((vector_size(VECTOR_BYTES)));
KERNEL probe(ints *x, floats *y) { UNROLLED EACH(i, 2) y[i] = __builtin_convertvector(x[i], floats); }
"""


def _environment_flags(name: str) -> list[str]:
    return shlex.split(os.environ.get(name, ""))


def _users_flags(level: str) -> list[str]:
    flags = [*_environment_flags("CPPFLAGS"), *_environment_flags("CFLAGS"), *_environment_flags("LDFLAGS")]
    architectures = _environment_flags("ARCHFLAGS")
    if level in X86_LEVELS and "-arch" in architectures:
        # A macOS build may be for both processors, but its wider levels are for x86 alone.
        architectures = ["-arch", "x86_64"]
    return flags + architectures


@cache
def _zig_cache() -> tempfile.TemporaryDirectory:
    """One for all libraries: Zig first compiles its own runtime into it."""
    return tempfile.TemporaryDirectory(prefix="melmend-zig-")


def _compile(compiler: list[str], level: str, source: Path, target: Path) -> subprocess.CompletedProcess:
    environment = dict(os.environ)
    if "ziglang" in compiler:
        level_flags = [f"-mcpu={ZIG_PROCESSORS[level]}", "-s"]
        environment.setdefault("ZIG_GLOBAL_CACHE_DIR", _zig_cache().name)
        environment.setdefault("ZIG_LOCAL_CACHE_DIR", _zig_cache().name)
    else:
        level_flags = X86_LEVELS.get(level, [])

    # A running program may have the old library mapped, so that is unlinked and never written to.
    with tempfile.TemporaryDirectory() as scratch:
        built = Path(scratch, target.name)
        command = [*compiler, *FLAGS, *_users_flags(level), *level_flags, str(source), "-o", str(built), "-lm"]
        run = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        if run.returncode == 0:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            shutil.copy(built, target)
    return run


def _targets_x86_64(compiler: list[str] | None) -> bool:
    """Asks about the processor that is compiled for, which need not be this one."""
    architectures = _environment_flags("ARCHFLAGS")
    if "-arch" in architectures:
        return "x86_64" in architectures
    if compiler:
        list_macros = [*compiler, *_users_flags("baseline"), "-dM", "-E", "-x", "c", os.devnull]
        macros = subprocess.run(list_macros, capture_output=True, text=True, check=False).stdout
        return "__x86_64__" in macros
    return platform.machine().lower() in ("x86_64", "amd64") and "arm" not in sysconfig.get_platform()


def _levels(compiler: list[str] | None) -> list[str]:
    python_has_64_bits = sys.maxsize > 1 << 32
    if _targets_x86_64(compiler) and python_has_64_bits:
        return ["baseline", *X86_LEVELS]
    return ["baseline"]


@cache
def system_compiler() -> list[str] | None:
    """The command of GCC or Clang, if there is one that is new enough: GCC 8 is not."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if os.name == "nt" or not shutil.which(compiler[0]):
        return None
    with tempfile.TemporaryDirectory() as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text(_PROBE, "ascii")
        for level in _levels(compiler):
            if _compile(compiler, level, probe, probe.with_suffix(".so")).returncode != 0:
                return None
    return compiler


def build_kernel(source: str | os.PathLike[str], folder: str | os.PathLike[str] | None = None) -> list[Path]:
    """Compiles a C file that includes "simd.h", for `melmend.kernel`. Returns the paths of the libraries.

    They are put beside the source, or in `folder`. It takes `CC`, `CFLAGS`, `LDFLAGS` and `ARCHFLAGS` from the
    environment. With no usable compiler it needs the package `ziglang`. A failure raises RuntimeError with the
    compiler's message.
    """
    source = Path(source)
    compiler = system_compiler()
    command = compiler or [sys.executable, "-m", "ziglang", "cc"]
    suffix = "dll" if os.name == "nt" else "so"
    libraries = []
    for level in _levels(compiler):
        library = Path(folder or source.parent, f"{source.stem}-{level}.{suffix}")
        run = _compile(command, level, source, library)
        if run.returncode != 0:
            compiler_name = compiler[0] if compiler else ZIG
            raise RuntimeError(f"{source} does not compile with {compiler_name}:\n{run.stderr}")
        libraries.append(library)
    return libraries
