"""The builder's choice of compiler and flags, and the loader's of a library."""

import os
import sys

import pytest

from support import ROOT, run, tool

SOURCE = """#include "simd.h"
KERNEL sizes(OUT(int64_t, found, 2)) { found[0] = VECTOR_BYTES, found[1] = GIVEN; }
"""
CALL = "import melmend, pathlib; print(*melmend.kernel(pathlib.Path('own.c').absolute(), 'sizes')())"


def test_cflags_count_and_a_missing_level_gives_way_to_the_next(tmp_path):
    (tmp_path / "own.c").write_text(SOURCE)
    flags = os.environ | {"CC": tool("cc"), "CFLAGS": "-DGIVEN=7"}
    run(sys.executable, "-c", "import melmend; melmend.build_kernel('own.c')", cwd=tmp_path, env=flags)
    assert run(sys.executable, "-c", CALL, cwd=tmp_path).split()[1] == "7"
    for path in tmp_path.glob("own-avx*"):
        path.write_bytes(b"no library")
    assert run(sys.executable, "-c", CALL, cwd=tmp_path) == "16 7\n"


@pytest.mark.parametrize(("lacks", "needed"), [("nothing", "[]"), ("*probe.c*", "['ziglang>=0.13']")])
def test_a_compiler_that_is_too_old_gives_way_to_zig(tmp_path, lacks, needed):
    old = tmp_path / "old-cc"
    old.write_text(f'#!{tool("sh")}\ncase "$*" in {lacks}) exit 1;; esac\nexec {tool("cc")} "$@"\n')
    old.chmod(0o755)
    code = "import build_kernels; print(build_kernels.requirements())"
    assert run(sys.executable, "-c", code, cwd=ROOT, env=os.environ | {"CC": str(old)}).strip() == needed
