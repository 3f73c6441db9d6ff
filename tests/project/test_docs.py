"""The commands and code of the README and the manual, run as they are shown.

In a page's order, a `sh` or `python` block runs, and a block whose first line is a comment with a file name is saved.
`console` blocks are not run: they install, train for an hour or need a cluster.
"""

import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from melmend import Registry
from melmend.cli.demo import CLIP
from melmend.config.layers import presets
from support import ROOT, encoder_file, module, run, shared, speech_folder, tool

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(sh|python|yaml|c)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def strict_shell():
    if shutil.which("bash"):
        return ["bash", "-euo", "pipefail"]
    return [tool("/bin/sh"), "-eu"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_what_a_page_shows_runs(page, tmp_path):
    shutil.copy(CLIP, tmp_path / "call.wav")
    speech_folder(tmp_path / "speech", 4)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        saved = re.match(r"(?:#|/\*) (\S+\.(py|yaml|c))\s", code)
        if saved:
            (tmp_path / saved[1]).write_text(code, "utf-8")
        elif language == "python":
            run(sys.executable, "-c", code, cwd=tmp_path)
        elif language == "sh":
            assert "-c best" not in code or encoder_file()
            for program in re.findall(r"pocketsphinx_(?:batch|continuous)", code):
                tool(program)
            run(*strict_shell(), "-c", code, cwd=tmp_path, env=environment)
    if page.name == "formats.md":
        assert "six boxes" in (tmp_path / "words.hyp").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_method_and_preset():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    stages = [
        entry for kind in ("enhancer", "mask", "reconstructor", "corrector") for entry in Registry().entries(kind)
    ]
    names = [*presets(), *(entry.method.name for entry in stages if entry.package == "melmend")]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_api_reference_is_current():
    module("speech_recognition")
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert reference["page"]() == (ROOT / "docs/api.md").read_text("utf-8")
    assert reference["undescribed"]() == []


def test_the_yardstick_is_the_shared_one():
    theirs = sorted((shared("librispeech-dev").parents[1] / "yardstick").glob("*.py"))
    assert theirs and [(ROOT / "benchmarks/yardstick" / p.name).read_bytes() for p in theirs] == [
        p.read_bytes() for p in theirs
    ]
