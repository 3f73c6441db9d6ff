"""The wheel as a user gets it: installed.py DIR

Builds the wheel and installs it into a new environment in DIR, both with no compiler in reach. Then it runs the demo,
prints the size, and checks that every dependency has a wheel for each platform. DIR/bin/melmend is what speed.py times.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PLATFORMS = {
    "Linux, 64-bit ARM": ["manylinux2014_aarch64", "manylinux_2_28_aarch64"],
    "macOS, Apple silicon": ["macosx_14_0_arm64"],
    "Windows": ["win_amd64"],
}
MEGABYTE = 1e6


def megabytes(folder: Path) -> float:
    files = [path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]
    return sum(path.stat().st_size for path in files) / MEGABYTE


def check_platforms(pip: list, scratch: str) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [*project["dependencies"], "ziglang"]
    dry_run = [*pip, "install", "--dry-run", "--only-binary=:all:", f"--target={scratch}/t"]
    for name, tags in PLATFORMS.items():
        platforms = [f"--platform={tag}" for tag in tags]
        tried = subprocess.run([*dry_run, *platforms, *needed], capture_output=True, text=True)
        verdict = tried.stderr.strip().splitlines()[-1] if tried.returncode else "all have wheels"
        print(f"{name}: {verdict}", flush=True)


def main() -> None:
    target = Path(sys.argv[1]).absolute()
    venv.create(target, with_pip=True, clear=True)
    empty_mb = megabytes(target)
    pip = [target / "bin/python", "-m", "pip", "--quiet"]
    bare = os.environ | {"PATH": str(target / "bin"), "CC": ""}
    with tempfile.TemporaryDirectory() as scratch:
        left_out = shutil.ignore_patterns(".*", "*.so", "build", "*.egg-info")
        source = shutil.copytree(ROOT, Path(scratch, "source"), ignore=left_out)
        subprocess.run([*pip, "wheel", "--no-deps", "-w", scratch, source], env=bare, check=True)
        wheel = next(Path(scratch).glob("*.whl"))

        subprocess.run([*pip, "install", wheel], env=bare, check=True)
        subprocess.run([target / "bin/melmend", "demo"], cwd=target, env=bare, check=True)
        print(f"installed, with all dependencies: {megabytes(target) - empty_mb:.0f} MB", flush=True)
        subprocess.run([*pip, "install", f"{wheel}[best]"], env=bare, check=True)
        print(f"with the extra `best`, less its encoder: {megabytes(target) - empty_mb:.0f} MB", flush=True)
        check_platforms(pip, scratch)


if __name__ == "__main__":
    main()
