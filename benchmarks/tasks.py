"""What a word error rate does not show: tasks.py PART PATH...

    alignment CLEAN_SET DAMAGED_SET...   word boundaries within 20 ms of the clean recording's
    confidence SET...                    `align` on true, swapped and edited transcripts
    sounds FOLDER...                     sounds without speech that `listen` takes for a short command
    delay SET                            how long after the last sound a result comes, in one pass and in two
    silence FOLDER...                    words a minute from recordings without speech, by `decode` and `listen`
    keywords KEYWORD_SET OTHER_SET...    misses and false alarms of `listen --keyword` at its default threshold
    hour SET                             memory and delay of one stream that lasts an hour
    errors SET...                        words outside the vocabulary, and what the language model costs
    whisper SET...                       whisper-base's own word error rate and time; needs `transformers`

The sets are the yardstick's, at 16 kHz.
"""

import io
import logging
import resource
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pocketsphinx
from pocketsphinx.lm import ArpaBoLM

import melmend
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend.audio.suffixes import looks_like_audio
from melmend.config.resolved import resolve
from melmend.engine.file_run import open_run
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.aligning import Aligned, align, for_timing
from melmend.transcripts.script import Script
from melmend_integration import Decoder

RATE_HZ = 16000
FAST_SEARCH = "recognizer.options={maxhmmpf: 3000, maxwpf: 10, fwdflat: false}"


def clips(folder: Path) -> Iterator[tuple[np.ndarray, str]]:
    texts = melmend.read_table(folder / "text") if (folder / "text").exists() else {}
    for path in sorted(filter(looks_like_audio, folder.iterdir())):
        with open_audio(melmend.Recording(path.stem, path), InputOptions()) as audio:
            yield audio.samples(RATE_HZ).clip(-32768, 32767).astype(np.int16), texts.get(path.stem, "")


def listener(*overrides: str):
    transcriber = melmend.FrontEnd("live", overrides=overrides).transcriber()

    def words(samples: np.ndarray) -> list[str]:
        transcriber.start(RATE_HZ, partials=False)
        events = transcriber.feed(samples) + transcriber.close()
        return [word.text for event in events for word in event.accepted_words]

    return words


def aligner(preset: str):
    config = for_timing(resolve(preset, (), melmend.Registry()))
    logging.getLogger("melmend").setLevel(logging.ERROR)

    def aligned(samples: np.ndarray, text: str) -> Aligned:
        try:
            with open_run(config, samples, RATE_HZ) as run:
                return align(config, run, Script(text))
        except melmend.InputError:
            return Aligned(script := Script(text), [None] * len(script.forms))

    return aligned


def times_s(word: melmend.Word | None) -> np.ndarray:
    return np.array([word.start_s, word.end_s] if word else [np.nan] * 2)


def alignment(clean: Path, *damaged: Path) -> None:
    """A word that gets no time misses both its boundaries."""
    for preset in ("sphinx", "auto"):
        aligned = aligner(preset)
        truth, *others = (
            np.ravel([times_s(w) for clip in clips(f) for w in aligned(*clip).words]) for f in (clean, *damaged)
        )
        for folder, times in zip(damaged, others, strict=True):
            print(f"{preset}\t{folder.name}\t{np.mean(np.abs(times - truth) < 0.0201):.1%} within 20 ms", flush=True)


def confidence(*folders: Path) -> None:
    """A word is flagged if it gets no time, or a confidence under 0.5."""
    aligned, decoder = aligner("auto"), pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    for folder in folders:
        rng, ordered = np.random.default_rng(0), sorted(clips(folder), key=lambda clip: len(clip[0]))
        vocabulary, shares = [word for _, text in ordered for word in text.split()], defaultdict(list)
        for number, (samples, text) in enumerate(ordered):
            true, swapped = (
                aligned(samples, said).words
                for said in (
                    text,
                    ordered[number + 1 if number % 2 == 0 and number + 1 < len(ordered) else number - 1][1],
                )
            )
            for name, words in (("true transcripts over 0.5", true), ("swapped ones", swapped)):
                shares[name].append(np.mean([word.confidence for word in words if word] or [0]) > 0.5)
            edited = []  # each word with its place among the true ones
            for place, word in enumerate(text.split()):
                edit, other = (
                    rng.choice(["replace", "insert", "delete"]) if rng.random() < 0.1 else "",
                    vocabulary[rng.integers(len(vocabulary))],
                )
                edited += [(other, None)] * (edit in ("replace", "insert")) + [(word, place)] * (edit in ("", "insert"))
            words, places = aligned(samples, " ".join(word for word, _ in edited)).words, [place for _, place in edited]
            for at, ((spelt, place), word) in enumerate(zip(edited, words, strict=True)):
                if place is not None or len((decoder.lookup_word(spelt) or "? ? ?").split()) >= 3:
                    shares[f"{'wrong' if place is None else 'right'} words flagged"].append(
                        not word or word.confidence < 0.5
                    )
                if (
                    place is None
                    and 0 < at < len(edited) - 1
                    and places[at - 1] is not None
                    and places[at + 1] == places[at - 1] + 1
                ):
                    shares["inserted words with no time"].append(word is None)
                    moves_s = [np.abs(times_s(words[n]) - times_s(true[places[n]])).max() for n in (at - 1, at + 1)]
                    shares["their neighbours within 30 ms"] += [move_s < 0.0301 for move_s in moves_s]
        print(
            folder.name, *(f"{name}: {np.mean(values):.1%}" for name, values in shares.items()), sep="\n\t", flush=True
        )


def sounds(*folders: Path) -> None:
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("stop\ngo\nup\ndown\nyes\nno\nlights on\nlights off\nplay music\nopen the door\n")
        file.flush()
        listen, decoder = (
            listener(f"recognizer={{commands: {file.name}, reject: true}}"),
            Decoder(commands=file.name, reject=True, loglevel="FATAL"),
        )
    for folder in folders:
        heard = [(bool(listen(x)), bool(fed(decoder, x) and decoder.hyp())) for x, _ in clips(folder)]
        print(f"{folder.name}\t{len(heard)} sounds\ttaken by listen, by Decoder:", *np.sum(heard, axis=0), flush=True)


def fed(decoder: Decoder, samples: np.ndarray) -> float:
    """The seconds that the result then takes."""
    decoder.start_utt()
    for start in range(0, len(samples), 800):
        decoder.process_raw(samples[start : start + 800])
    started_s = time.perf_counter()
    decoder.end_utt()
    decoder.hyp()
    return time.perf_counter() - started_s


def delay(folder: Path) -> None:
    """For the set's utterances of 2 to 5 s, under the list of their texts. `listen` first waits for its pause."""
    short = [clip for clip in clips(folder) if 2 <= len(clip[0]) / RATE_HZ <= 5][:20]
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{text}\n" for _, text in short))
        file.flush()
        for preset in ("live", "auto", "best"):
            decoder = Decoder(commands=file.name, reject=True, melmend=preset, loglevel="FATAL")
            waits_s = [fed(decoder, samples) for samples, _ in [short[0], *short]][1:]
            print(f"{preset}\tmedian {np.median(waits_s):.2f} s, longest {max(waits_s):.2f} s", flush=True)


def silence(*folders: Path) -> None:
    front_end, listen = melmend.FrontEnd(overrides=[FAST_SEARCH]), listener(FAST_SEARCH)
    time_s = np.arange(10 * RATE_HZ) / RATE_HZ
    waves = [
        np.sin(2 * np.pi * 440 * time_s),
        np.sin(300 * time_s**2) * (time_s % 1 < 0.5),
        np.sign(np.sin(700 * time_s)),
    ]
    groups = {"tones": [(8000 * wave).astype(np.int16) for wave in waves]}
    for name, sounds in (groups | {folder.name: [x for x, _ in clips(folder)] for folder in folders}).items():
        minutes = sum(map(len, sounds)) / RATE_HZ / 60
        decoded, heard = [len(front_end.decode(x, RATE_HZ)) for x in sounds], [len(listen(x)) for x in sounds]
        print(f"{name}\t{minutes:.1f} min\tdecode {sum(decoded) / minutes:.2f}\tlisten {sum(heard) / minutes:.2f}")
        print(*(f"\t#{n}: {a}, {b}" for n, (a, b) in enumerate(zip(decoded, heard, strict=True)) if a or b), flush=True)


def keywords(spoken: Path, *others: Path) -> None:
    phrases = sorted(set(melmend.read_table(spoken / "text").values()))
    listen, missed, false, hours = listener(f"recognizer.keywords={phrases}"), [], 0, 0.0
    for samples, text in (clip for folder in (spoken, *others) for clip in clips(folder)):
        found = listen(samples)
        missed += [phrase not in found for phrase in phrases if phrase == text]
        false += sum(phrase not in text for phrase in found)
        hours += sum(phrase not in text for phrase in phrases) * len(samples) / RATE_HZ / 3600
    print(
        f"{spoken}\t{100 * np.mean(missed):.1f}% missed\t{false} false alarms in {hours:.2f} phrase-hours", flush=True
    )


def hour(folder: Path) -> None:
    sound, decoder = (
        np.concatenate([x for x, _ in clips(folder)]),
        Decoder(keyphrase="open the window", loglevel="FATAL"),
    )
    worst_ms = 0
    decoder.start_utt()
    for number in range(1, 72_001):
        decoder.process_raw(sound[(start := number * 800 % (len(sound) - 800)) : start + 800])
        worst_ms = max(worst_ms, 50 * number - 10 * decoder.n_frames())
        if number in (6000, 72_000):
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"after {number // 1200} min: peak {megabytes:.0f} MB, delay {worst_ms} ms", flush=True)


def error_rate(pairs: list[tuple[str, str]]) -> float:
    return 100 * np.divide(*np.sum([count_errors(*pair) for pair in pairs], axis=0))


def errors(*folders: Path) -> None:
    decoder = pocketsphinx.Decoder(loglevel="FATAL")
    model, logs = decoder.get_lm(), decoder.get_logmath()
    for folder in folders:
        texts, scores = list(melmend.read_table(folder / "text").values()), []
        for words in (["<s>", *text.split()] for text in texts):
            scores += [
                model.prob(words[max(0, n - 2) : n + 1][::-1]) if decoder.lookup_word(words[n]) else -1e9
                for n in range(1, len(words))
            ]
        known = [logs.log_to_ln(score) for score in scores if score > -1e8]
        with tempfile.NamedTemporaryFile("w", suffix=".lm") as file:
            own = ArpaBoLM(io.StringIO("\n".join(texts)), add_start=True)
            own.compute()
            own.write(file)
            file.flush()
            front_end = melmend.FrontEnd(overrides=[FAST_SEARCH, f"recognizer.lm={file.name}"])
            pairs = [(text, " ".join(w.text for w in front_end.decode(x, RATE_HZ))) for x, text in clips(folder)]
        print(
            f"{folder.name}\t{100 - 100 * len(known) / len(scores):.1f}% unknown"
            f"\tperplexity {np.exp(-np.mean(known)):.0f}"
            f"\t{error_rate(pairs):.1f} with a language model of its own text",
            flush=True,
        )


def spelt_out(written: str, truth: str) -> str:
    """Whisper writes "$135". Each such form gets the reading that the truth has, if any does."""
    readings = ([" ".join(words) for words in form.readings] for form in Script(written).forms)
    return " ".join(
        max(own, key=lambda said: len(said) * (f" {said} " in f" {truth} "), default="") for own in readings
    )


def whisper(*folders: Path) -> None:
    import torch
    from transformers import pipeline

    torch.set_num_threads(1)
    recognize = pipeline("automatic-speech-recognition", "openai/whisper-base")
    options = {"generate_kwargs": {"language": "en", "num_beams": 1}, "return_timestamps": True}
    best = melmend.FrontEnd("best", overrides=[FAST_SEARCH])
    systems = {
        "whisper-base": lambda x: recognize(x / np.float32(32768), **options)["text"],
        "best": lambda x: " ".join(word.text for word in best.decode(x, RATE_HZ)),
    }
    for folder in folders:
        recordings = list(clips(folder))
        for name, transcribe in systems.items():
            started_s = time.process_time()
            heard = [(text, transcribe(x)) for x, text in recordings]
            speed = sum(len(x) for x, _ in recordings) / RATE_HZ / (time.process_time() - started_s)
            pairs = [(text, spelt_out(written, text)) for text, written in heard]
            print(f"{folder.name}\t{name}\t{error_rate(pairs):.1f}\t{speed:.1f}× real time", flush=True)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (alignment, confidence, sounds, delay, silence, keywords, hour, errors, whisper)
    }
    if len(sys.argv) < 3 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*map(Path, sys.argv[2:]))
