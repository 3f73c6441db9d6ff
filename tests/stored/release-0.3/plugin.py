"""Recognizers and a program written against release 0.3. Never change this file: it must keep working as it is.

The recognizers know two words. A stretch of sound is "short" or "long". Each path through the interface adds its own
prefix to the word, so the output shows which method melmend called.
"""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from pydantic import Field

import melmend

LOUD_C0 = 20.0
LONGEST_GAP_S = 0.3
PHONES = ["SIL", "SOUND"]


def stretches(features, frames_per_s, long_s, prefix=""):
    loud = np.flatnonzero(features[:, 0] > LOUD_C0)
    words = []
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > LONGEST_GAP_S * frames_per_s) + 1):
        if len(run):
            start_s = float(run[0] / frames_per_s)
            end_s = float((run[-1] + 1) / frames_per_s)
            text = "long" if end_s - start_s > long_s else "short"
            words.append(melmend.Word(prefix + text, start_s, end_s, 0.75))
    return words


class Least(melmend.Recognizer):
    """Has only the one required method."""

    name = "least"

    def decode(self, features, frames_per_s):
        return stretches(features, frames_per_s, 1.5)


class Middle(Least):
    """Aligns through `align_words` alone, and leans on the base class for the rest."""

    name = "middle"

    def knows(self, word):
        return word in ("short", "long")

    def align_words(self, features, words, frames_per_s):
        found = stretches(features, frames_per_s, 1.5)
        if len(found) != len(words):
            return []
        return [
            replace(word, text=text, phones=(melmend.Word("SOUND", word.start_s, word.end_s),))
            for word, text in zip(found, words, strict=True)
        ]

    def start_hearing(self, frames_per_s):
        return melmend.Hearing(lambda features: stretches(features, frames_per_s, 1.5, "whole-"))


class Streaming(melmend.Hearing):
    """Keeps its own frames, and does not call the base class's constructor."""

    def __init__(self, recognizer, frames_per_s):
        self.recognizer = recognizer
        self.frames_per_s = frames_per_s
        self.words_are_final = bool(recognizer.keywords)
        self.features = np.zeros((0, 13), np.float32)

    def add(self, frames):
        assert len(frames) == len(frames.features)
        assert frames.speech is None or len(frames.speech) == len(frames)
        assert frames.cepstral_means is None or len(frames.cepstral_means) == len(frames)
        self.features = np.concatenate([self.features, frames.features])

    def words(self):
        if not self.recognizer.keywords:
            return stretches(self.features, self.frames_per_s, self.recognizer.long_s, "streamed-")
        words = stretches(self.features, self.frames_per_s, self.recognizer.long_s)
        return [word for word in words if word.text in self.recognizer.keywords]

    def so_far(self):
        now_s = len(self.features) / self.frames_per_s
        return [word for word in self.words() if word.end_s < now_s - LONGEST_GAP_S or not self.words_are_final]

    def is_unfinished(self):
        return self.recognizer.pairs and len(self.words()) == 1

    def end_utterance(self):
        words = self.words()
        self.features = self.features[:0]
        return words


class Widest(Middle):
    """Overrides every method."""

    name = "widest"
    long_s: float = Field(1.5, gt=0)
    pairs: bool = Field(False, description="A grammar whose sentences have two words")
    keywords: tuple[str, ...] = ()

    def front_end(self):
        return {"lifter": 20, "remove_noise": False}

    def check(self, profile):
        if profile.lifter != 20:
            raise melmend.ConfigError("widest needs a lifter of 20")

    def decode(self, features, frames_per_s):
        return stretches(features, frames_per_s, self.long_s)

    def decode_with_mask(self, features, mask, frames_per_s):
        assert mask.reliability.shape == (len(features), 25)
        words = super().decode_with_mask(features, mask, frames_per_s)
        return [replace(word, text=f"masked-{word.text}") for word in words]

    def hears_whole_recordings(self):
        return self.pairs

    def meaning(self, words):
        if len(words) != 2:
            return super().meaning(words)
        return melmend.Meaning("pair", (("first", words[0].text), ("second", words[1].text)))

    def model_identity(self):
        return 3

    def start_hearing(self, frames_per_s):
        return Streaming(self, frames_per_s)

    def for_keywords(self, phrases):
        return self.model_copy(update={"keywords": tuple(phrases), "pairs": False})

    def align_readings(self, features, readings, frames_per_s):
        aligned = super().align_readings(features, readings, frames_per_s)
        return [[replace(word, confidence=0.625) for word in words] for words in aligned]

    def find_words(self, passages, words, frames_per_s):
        assert set(words) == {"short", "long"}
        return super().find_words(passages, words, frames_per_s)

    def phones(self):
        return PHONES

    def align(self, features, text):
        labels = (features[:, 0] > LOUD_C0).astype(int)
        return melmend.Alignment(labels, labels)

    def recognize_phones(self, features, count):
        return [self.align(features, "").phones] * count

    def acoustic_model(self):
        means = np.zeros((2, 1, 4, 13), np.float32)
        means[1, :, :, 0] = 2 * LOUD_C0
        return melmend.AcousticModel(means, np.full(means.shape, 400, np.float32), np.full((2, 1, 4), 0.25, np.float32))


class Survey(melmend.Trainable, melmend.Enhancer):
    """Stores what training learns from the recognizer, and adds its identity to every cell."""

    name = "survey"
    added: int = 0

    def serving(self, recognizer):
        return self.model_copy(update={"added": recognizer.model_identity() or 0})

    def fit(self, data):
        (example,) = data.examples()
        (utterance,) = data.utterances()
        alignment = data.align(example)
        model = data.recognizer.acoustic_model()
        scorer = model.scorer(np.arange(2), np.arange(2))
        scores = scorer(utterance.features_from(melmend.cepstra_of(utterance.log_mel, data.profile)))
        counts = [np.bincount(model.codebooks(alignment)), np.bincount(scorer.senones[scores.argmax(axis=1)])]
        return {"counts": np.array(counts), "phones": np.array([len(data.recognizer.phones())])}

    def enhance(self, utterance):
        return utterance.log_mel + self.added + self.load(utterance.profile)["counts"][0, 1] / 1000


@melmend.hookimpl
def register_recognizers():
    return [Least, Middle, Widest]


@melmend.hookimpl
def register_enhancers():
    return [Survey]


def recording(call, *parts):
    """From the demo's call at 16 kHz. A part is a word, or a pause in seconds."""
    words = {"short": call[4800:20800], "long": call[4800:40000]}
    samples = np.concatenate([words[part] if part in words else np.zeros(round(part * 16000)) for part in parts])
    return (samples + 2 * np.sin(np.arange(len(samples)) ** 2 / 7.3)).round().astype(np.int16)


def timed(words):
    return [[word["word"], word["start"], word["end"]] for word in words]


def refusals(recognizer):
    """The optional methods that raise ConfigError."""
    features = np.zeros((5, 13), np.float32)
    calls = {
        "for_keywords": [["short"]],
        "knows": ["short"],
        "align_words": [features, ["short"], 100.0],
        "align_readings": [features, [[["short"]]], 100.0],
        "phones": [],
        "align": [features, "short"],
        "recognize_phones": [features, 1],
        "acoustic_model": [],
    }
    for name, arguments in calls.items():
        try:
            getattr(recognizer, name)(*arguments)
        except melmend.ConfigError:
            yield name


def defaults(call):
    """What a program gets that calls a recognizer itself."""
    least = Least()
    features = melmend.FrontEnd("sphinx-plain").features(recording(call, 1, "short", 1), 16000)
    hearing = least.start_hearing(100.0)
    for start, end in pairwise([0, 50, len(features)]):
        hearing.add(melmend.Frames(features[start:end]))
    return [
        [least.front_end(), least.hears_whole_recordings(), least.meaning([]), least.model_identity()],
        [hearing.words_are_final, hearing.so_far(), hearing.is_unfinished()],
        [word.text for word in hearing.end_utterance()],
        [[word.text for word in words] for words in least.find_words([features, features[:10]], ["short"], 100.0)],
        [list(refusals(recognizer)) for recognizer in (least, Middle(), Widest())],
    ]


def outputs(command, folder, call):
    """Yields names and results. `command` runs melmend with some arguments in `folder`, and returns its stdout."""

    def using(recognizer):
        config = folder / f"{recognizer}.yaml"
        config.write_text(f"extends: sphinx-plain\nrecognizer: {recognizer}\n")
        return "-c", config, "--plugin", __file__

    def lines(*arguments, recognizer):
        printed = command(*arguments, *using(recognizer), "--format", "jsonl")
        return [json.loads(line) for line in printed.splitlines()]

    def heard(*arguments, recognizer):
        return [timed(line["words"]) for line in lines(*arguments, recognizer=recognizer)]

    def meant(*arguments):
        found = lines(*arguments, "--set", "recognizer.pairs=true", recognizer="widest")
        return [[line["text"], line["intent"], line["slots"]] for line in found]

    pair = folder / "pair.wav"
    long = folder / "long.wav"
    soundfile.write(pair, recording(call, 1, "short", 1.4, "long", 1), 16000)
    soundfile.write(long, recording(call, *["short", 1, "long", 1] * 7), 16000)
    pair.with_suffix(".txt").write_text("short, long.")
    long.with_suffix(".txt").write_text("short, long. " * 7)
    (folder / "speech").mkdir()
    (folder / "speech/pair.wav").write_bytes(pair.read_bytes())
    (folder / "speech/text").write_text("pair short long\n")

    yield "defaults", defaults(call)
    for name in ("least", "middle", "widest"):
        yield f"{name}-decode", heard("decode", pair, recognizer=name)
        yield f"{name}-listen", heard("listen", pair, recognizer=name)
    yield "mask", heard("decode", pair, "--set", "masks=[snr]", recognizer="widest")
    yield "grammar-decode", meant("decode", pair)
    for name in ("middle", "widest"):
        (line,) = lines("align", pair, recognizer=name)
        yield f"{name}-align", [timed(line["words"]), str(line["confidence"]), len(line["words"][0]["phones"])]
    yield "align-long", heard("align", long, recognizer="widest")
    yield "grammar-listen", meant("listen", pair)
    yield "keyword", heard("listen", pair, "--keyword", "long", recognizer="widest")
    yield "wake", heard("listen", pair, "--wake", "short", recognizer="widest")
    yield "second-pass", heard("listen", pair, "--set", "correctors=[cms]", recognizer="widest")

    command("train", folder / "speech", *using("widest"), "--method", "survey", "-o", folder / "survey.npz")
    with np.load(folder / "survey.npz") as survey:
        yield "training", [survey["counts"].tolist(), survey["phones"].tolist()]
    stored = {"name": "survey", "model": str(Path(__file__).with_name("survey.npz"))}
    front_end = melmend.FrontEnd({"recognizer": "widest", "enhancers": [stored]}, plugins=[Widest, Survey])
    result = front_end(pair)
    yield "serving", f"{(result.repaired - result.observed).mean():.3f}"
    front_end = melmend.FrontEnd({"recognizer": "widest"}, plugins=[Widest])
    yield "python", [[word.text, word.start_s, word.end_s] for word in front_end.decode(pair)]


def model_outputs(call):
    """The features that the models beside this file give."""
    noisy = (call[8000:40000] + 300 * np.sin(np.arange(32000) ** 2 / 7.3)).round().astype(np.int16)
    models = {"auto": "network", "live": "network", "oracle-patch": "patch"}
    for preset, name in models.items():
        overrides = [f"reconstructor.model={Path(__file__).with_name(f'{name}.npz')}", "masks=[snr]"]
        front_end = melmend.FrontEnd(preset, overrides=overrides[: 1 if name == "network" else 2])
        yield preset, front_end.features(noisy, 16000)[::9]
