"""Whether alignment takes time in proportion to its transcript: alignment_speed.py SPEECH

SPEECH is a folder with audio and a `text`. Its sentences are shuffled and repeated to make long transcripts. This
times the two steps that see a whole transcript at once; all others work piece by piece.

    one clip   `align` of one recording, with a transcript that goes on and on
    anchors    cutting a recording as long as the transcript, in which one word in ten was misheard

Target: for eight times the words, each takes at most 12 times the processor time. The status is 1 if one misses it.
"""

import logging
import random
import sys
import time
from collections.abc import Callable
from pathlib import Path

import soundfile

import melmend
from melmend.config.resolved import resolve
from melmend.engine.file_run import open_run
from melmend.transcripts.aligning import align
from melmend.transcripts.anchors import Cut, cuts_of
from melmend.transcripts.script import Script

WORD_COUNTS = (5000, 40000)
MOST_RATIO = 12
MISHEARD_SHARE = 0.1
WORD_S = 0.4


def transcript(sentences: list[str], word_count: int) -> list[str]:
    rng = random.Random(0)
    words = sentences[0].split()
    while len(words) < word_count:
        words += rng.choice(sentences[1:]).split()
    return words[:word_count]


def one_clip(path: Path, words: list[str]) -> Callable[[], object]:
    config = resolve("sphinx", (), melmend.Registry())
    samples, rate_hz = soundfile.read(path)

    def work() -> object:
        with open_run(config, samples, rate_hz) as run:
            return align(config, run, Script(" ".join(words)))

    return work


def anchors(_path: Path, words: list[str]) -> Callable[[], object]:
    rng = random.Random(0)
    texts = [rng.choice(words) if rng.random() < MISHEARD_SHARE else word for word in words]
    heard = [melmend.Word(text, place * WORD_S, (place + 1) * WORD_S) for place, text in enumerate(texts)]
    return lambda: cuts_of(words, range(len(words)), heard, Cut(len(words), len(words) * WORD_S))


def processor_s(work: Callable[[], object]) -> float:
    """The better of two runs, since the first also loads the models."""
    times_s = []
    for _ in range(2):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def main(folder: Path) -> int:
    logging.getLogger("melmend").setLevel(logging.ERROR)
    texts = melmend.read_table(folder / "text")
    first_recording = next(folder.glob(f"{next(iter(texts))}.*"))
    transcripts = [transcript(list(texts.values()), count) for count in WORD_COUNTS]
    status = 0
    for name, step in {"one clip": one_clip, "anchors": anchors}.items():
        short_s, long_s = (processor_s(step(first_recording, words)) for words in transcripts)
        ratio = long_s / short_s
        print(f"{name}: {short_s:.2f} s and {long_s:.2f} s for {WORD_COUNTS} words, a ratio of {ratio:.1f}")
        if ratio > MOST_RATIO:
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
