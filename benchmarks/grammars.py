"""The time and memory that large grammars take to load, beside PocketSphinx: grammars.py [OLDER_PYTHON...]

Each OLDER_PYTHON is an interpreter that has an older melmend installed. Every load runs in a process of its own.
The time is the CPU time of `add_jsgf_file`, and the memory is how far that raises the peak. Needs Linux.
The status is 1 if a target is missed.
"""

import json
import random
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pocketsphinx

LIMIT_S = 20  # of CPU time; a load that needs more is stopped, and counts as having needed this
MAX_GROWTH = 15  # of the time, from 5,000 phrases to 50,000
MAX_REFUSAL_S = 10
RANGES = ("0..100", "0..9999", "0..999999", "0..999999999")
MAX_RANGE_GROWTH = 15  # of the time, from ten thousand numbers to a billion
PHRASE_WORDS = 3
COMMON_WORDS = 2_000
LOADER = """
import importlib, json, math, re, resource, sys, time

def memory_mb(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

module, path, limit_s = sys.argv[1:]
decoder = importlib.import_module(module).Decoder(lm=None, loglevel="FATAL")
before_mb = memory_mb("VmRSS")
started_s = time.process_time()
deadline_s = math.ceil(started_s + float(limit_s))
resource.setrlimit(resource.RLIMIT_CPU, (deadline_s, deadline_s))
try:
    decoder.add_jsgf_file("grammar", path)
    outcome = "loaded"
except RuntimeError:
    outcome = "refused"
print(json.dumps([outcome, time.process_time() - started_s, memory_mb("VmHWM") - before_mb]))
"""


class Load(NamedTuple):
    outcome: str  # loaded, refused or stopped
    time_s: float
    memory_mb: float

    def __str__(self) -> str:
        if self.outcome == "stopped":
            return f"over {self.time_s:.0f} s"
        note = ", refused" if self.outcome == "refused" else ""
        return f"{self.time_s:.2f} s, {self.memory_mb:.0f} MB{note}"


def load(python: str, module: str, rules: str) -> Load:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "large.gram")
        path.write_text(f"#JSGF V1.0;\ngrammar large;\n{rules}\n")
        command = [python, "-c", LOADER, module, str(path), str(LIMIT_S)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if -done.returncode in (signal.SIGKILL, signal.SIGXCPU):
        return Load("stopped", LIMIT_S, float("inf"))
    if done.returncode:
        sys.exit(f"{python} failed with status {done.returncode}: {done.stderr[-1000:]}")
    return Load(*json.loads(done.stdout))


def phrases(vocabulary: list[str], count: int) -> str:
    rng = random.Random(0)
    alternatives = (" ".join(rng.choices(vocabulary, k=PHRASE_WORDS)) for _ in range(count))
    return f"public <phrase> = {' | '.join(alternatives)};"


def grammars() -> dict[str, str]:
    words = re.findall(r"^([a-z]+) ", Path(pocketsphinx.Config()["dict"]).read_text(), re.MULTILINE)
    random.Random(0).shuffle(words)
    first_list = " | ".join(words[:1_800])
    second_list = " | ".join(words[1_800:3_600])
    found = {"two lists of 1,800 words": f"public <s> = call <a> <b> [now]; <a> = {first_list}; <b> = {second_list};"}
    for count in (5_000, 10_000, 50_000):
        found[f"{count:,} phrases of 2,000 words"] = phrases(words[:COMMON_WORDS], count)
    for count in (5_000, 10_000, 50_000):
        found[f"{count:,} phrases of any words"] = phrases(words, count)
    for count in (5_000, 50_000):
        found[f"{count:,} single words"] = f"public <word> = {' | '.join(words[:count])};"
    return found


def past_the_limit() -> dict[str, str]:
    doubling = "".join(f"<r{level + 1}> = <r{level}> <r{level}>;" for level in range(60))
    return {
        "rules that double 60 times": f"public <s> = <r60>; <r0> = go; {doubling}",
        "1,000,000 phrases": phrases(["go", "stop", "home"], 1_000_000),
    }


def main(older_pythons: list[str]) -> int:
    peers = {"pocketsphinx": (sys.executable, "pocketsphinx")}
    for python in older_pythons:
        peers[python] = (python, "melmend_integration")

    missed = []
    times_s = {}
    print("| Grammar | melmend |", " | ".join(peers), "|")
    for name, rules in grammars().items():
        ours = load(sys.executable, "melmend_integration", rules)
        theirs = {peer: load(python, module, rules) for peer, (python, module) in peers.items()}
        times_s[name] = ours.time_s
        print(f"| {name} | {ours} |", " | ".join(map(str, theirs.values())), "|", flush=True)
        if ours.outcome != "loaded":
            missed.append(f"{name}: {ours.outcome}")
        for peer, other in theirs.items():
            if other.outcome != "refused" and (ours.time_s > other.time_s or ours.memory_mb > other.memory_mb):
                missed.append(f"{name}: slower or larger than {peer}")

    for kind in ("phrases of 2,000 words", "phrases of any words", "single words"):
        growth = times_s[f"50,000 {kind}"] / times_s[f"5,000 {kind}"]
        print(f"50,000 {kind} take {growth:.1f} times as long as 5,000 (target: {MAX_GROWTH})")
        if growth > MAX_GROWTH:
            missed.append(f"the growth for {kind}")

    for numbers in RANGES:
        ours = load(sys.executable, "melmend_integration", f"public <s> = set it to <{numbers}>;")
        times_s[numbers] = ours.time_s
        print(f"the range <{numbers}>: {ours}")
        if ours.outcome != "loaded":
            missed.append(f"<{numbers}>: {ours.outcome}")
    growth = times_s["0..999999999"] / times_s["0..9999"]
    print(f"a billion numbers take {growth:.1f} times as long as ten thousand (target: {MAX_RANGE_GROWTH})")
    if growth > MAX_RANGE_GROWTH:
        missed.append("the growth for ranges")

    for name, rules in past_the_limit().items():
        ours = load(sys.executable, "melmend_integration", rules)
        print(f"{name}: {ours} (target: refused within {MAX_REFUSAL_S} s)")
        if ours.outcome != "refused" or ours.time_s > MAX_REFUSAL_S:
            missed.append(name)

    for miss in missed:
        print("missed:", miss)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
