"""Keywords at their default threshold, and a search that lasts an hour."""

import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import melmend
from measures.clips import CHUNK_SAMPLES, RATE_HZ, SECONDS_AN_HOUR, chunks, clips
from melmend_integration import Decoder

CHUNK_MS = 1000 * CHUNK_SAMPLES // RATE_HZ
FRAME_MS = 10
REPORTED_MINUTES = (5, 60)


def spotted(transcriber: melmend.Transcriber, samples: np.ndarray) -> Iterator[tuple[str, float]]:
    """Each keyword, and how long after its end it would be reported by a core that did nothing else."""
    transcriber.start(RATE_HZ, partials=False)
    fed_s = 0.0
    clock_s = 0.0
    for chunk in [*chunks(samples), None]:
        started_s = time.process_time()
        if chunk is None:
            events = transcriber.close()
        else:
            events = transcriber.feed(chunk)
            fed_s += len(chunk) / RATE_HZ
        clock_s = max(clock_s, fed_s) + time.process_time() - started_s
        for event in events:
            for word in event.accepted_words:
                yield word.text, clock_s - word.end_s


def keywords(spoken: Path, *others: Path, preset: str = "live") -> None:
    phrases = sorted(set(melmend.read_table(spoken / "text").values()))
    transcriber = melmend.FrontEnd(preset, overrides=[f"recognizer.keywords={phrases}"]).transcriber()
    transcriber.load()
    is_missed = []
    delays_s = []
    false_alarms = 0
    phrase_hours = 0.0
    for folder in (spoken, *others):
        for clip in clips(folder):
            found = list(spotted(transcriber, clip.samples))
            if clip.text in phrases:
                own_delays_s = [delay_s for phrase, delay_s in found if phrase == clip.text]
                is_missed.append(not own_delays_s)
                delays_s += own_delays_s[:1]
            false_alarms += sum(phrase not in clip.text for phrase, _ in found)
            phrase_hours += sum(phrase not in clip.text for phrase in phrases) * clip.length_s / SECONDS_AN_HOUR
    median_s, late_s = np.quantile(delays_s, [0.5, 0.95])
    print(
        f"{spoken}\t{preset}\t{np.mean(is_missed):.1%} missed",
        f"{false_alarms} false alarms in {phrase_hours:.2f} phrase-hours",
        f"reported after {median_s:.2f} s (median), {late_s:.2f} s (95%)",
        sep="\t",
    )


def hour(folder: Path) -> None:
    sound = np.concatenate([clip.samples for clip in clips(folder)])
    decoder = Decoder(keyphrase="open the window", loglevel="FATAL")
    chunks_a_minute = 60_000 // CHUNK_MS
    worst_ms = 0
    decoder.start_utt()
    for number in range(1, max(REPORTED_MINUTES) * chunks_a_minute + 1):
        start = number * CHUNK_SAMPLES % (len(sound) - CHUNK_SAMPLES)
        decoder.process_raw(sound[start : start + CHUNK_SAMPLES])
        worst_ms = max(worst_ms, CHUNK_MS * number - FRAME_MS * decoder.n_frames())
        if number / chunks_a_minute in REPORTED_MINUTES:
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"after {number // chunks_a_minute} min: peak {megabytes:.0f} MB, delay {worst_ms} ms", flush=True)
