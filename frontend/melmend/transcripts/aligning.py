"""Word and phone times for a transcript.

A short recording is aligned in one piece. A long one is first decoded with the transcript's help, and cut where the
two agree.
"""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from melmend.base.errors import InputError
from melmend.config.resolved import Config
from melmend.contract.method import own_hook
from melmend.contract.recognizer import Recognizer, Word
from melmend.contract.stages import Stage
from melmend.engine.file_run import FileRun
from melmend.engine.spoken_passages import in_recording, spoken_passages
from melmend.features.assembly import assemble
from melmend.transcripts.anchors import Cut, cuts_of
from melmend.transcripts.script import Form, Script, with_gaps_filled, without_variant_number

ONE_PIECE_S = 30.0
MOST_FORM_SECONDS = 6000.0  # the search's memory grows with a piece's forms times its length
MOST_FORMS_PER_S = 10.0  # nobody speaks faster
MOST_FILLED_S = 1.0  # for a word that is given a share of the time between its neighbours
DOUBTED_BELOW = 0.5
MOST_NAMED_WORDS = 50
log = logging.getLogger("melmend")


@dataclass(frozen=True)
class Aligned:
    script: Script
    words: list[Word | None]  # one for each form; None if it was not spoken

    def unspoken(self) -> list[tuple[int, Form]]:
        """The forms that were not found, with their places. One that may be left unsaid is not missed."""
        forms = enumerate(zip(self.script.forms, self.words, strict=True))
        return [(place, form) for place, (form, word) in forms if word is None and all(form.readings)]

    def confidences(self) -> list[float]:
        """Of the words, with 0 for each unspoken one."""
        return [word.confidence for word in self.words if word] + [0.0] * len(self.unspoken())

    @property
    def confidence(self) -> float:
        confidences = self.confidences()
        return sum(confidences) / len(confidences)


class _AnyModel:
    """Stands for the recognizer, so that no stage tunes its result to it. The neutral result has truer times."""

    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer

    def model_identity(self) -> None:
        return None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._recognizer, name)


def for_timing(config: Config) -> Config:
    if config.reconstructor is None:
        return config
    serving = own_hook(config.reconstructor, Stage, "serving")
    return replace(config, reconstructor=serving(_AnyModel(config.recognizer)))


def _as_one_word(form: Form, spoken: list[Word]) -> Word:
    return Word(
        form.text,
        start_s=spoken[0].start_s,
        end_s=spoken[-1].end_s,
        confidence=min(word.confidence for word in spoken),
        phones=tuple(phone for word in spoken for phone in word.phones),
        written=form.written,
        spoken=" ".join(without_variant_number(word.text) for word in spoken).lower(),
    )


def _likeliest_words(form: Form) -> list[str]:
    return [without_variant_number(word) for word in form.readings[0]]


class _Speech:
    """A recording's features, without the stretches that have no speech. Times count these frames alone."""

    def __init__(self, config: Config, run: FileRun) -> None:
        self._recognizer = config.recognizer
        self._frames_per_s = run.profile.frames_per_s
        self._start_s = run.audio.start_s
        self._passages = []
        frame_numbers = []
        for part in spoken_passages(run.chunks(), config, run.profile):
            self._passages.append(assemble(part.statics, part.log_energy, run.profile))
            frame_numbers.append(part.frame_numbers)
        if not self._passages:
            raise InputError("there is no speech in it to align")
        self._features = np.concatenate(self._passages)
        self._frame_numbers = np.concatenate(frame_numbers)  # in the recording
        self.duration_s = len(self._features) / self._frames_per_s

    def _cuts(self, forms: list[Form]) -> list[Cut]:
        end = Cut(len(forms), self.duration_s)
        if self.duration_s <= ONE_PIECE_S and len(forms) * self.duration_s <= MOST_FORM_SECONDS:
            return [Cut(0, 0.0), end]
        words = [word for form in forms for word in _likeliest_words(form)]
        form_of_each = [place for place, form in enumerate(forms) for _ in form.readings[0]]
        by_passage = self._recognizer.find_words(self._passages, words, self._frames_per_s)
        heard: list[Word] = []
        start_s = 0.0
        for passage, passage_words in zip(self._passages, by_passage, strict=False):
            heard += [word.later(start_s) for word in passage_words]
            start_s += len(passage) / self._frames_per_s
        return cuts_of(words, form_of_each, heard, end)

    def _align_piece(self, forms: list[Form], start_s: float, end_s: float, every_word: bool) -> list[Word | None]:
        first = round(start_s * self._frames_per_s)
        last = round(end_s * self._frames_per_s)
        spoken: list[list[Word]] = []
        if forms and first < last and len(forms) * (end_s - start_s) <= MOST_FORM_SECONDS:
            align_forms = self._recognizer.align_every_form if every_word else self._recognizer.align_readings
            spoken = align_forms(self._features[first:last], [form.readings for form in forms], self._frames_per_s)
        if not spoken:
            return [None] * len(forms)
        return [
            _as_one_word(form, words).later(first / self._frames_per_s) if words else None
            for form, words in zip(forms, spoken, strict=True)
        ]

    def _with_every_word(self, aligned: Aligned) -> Aligned:
        """The words that no search could place share the time between their neighbours."""
        unspoken = dict(aligned.unspoken())
        places = [place for place, word in enumerate(aligned.words) if word or place in unspoken]
        given_s = [(word.start_s, word.end_s) if word else None for word in map(aligned.words.__getitem__, places)]
        words = list(aligned.words)
        for place, span_s in zip(places, with_gaps_filled(given_s, self.duration_s, MOST_FILLED_S), strict=True):
            form = unspoken.get(place)
            if form:
                words[place] = _as_one_word(form, [Word(word, *span_s, confidence=0.0) for word in form.readings[0]])
        return replace(aligned, words=words)

    def _in_recording(self, word: Word) -> Word:
        timed = in_recording(word, self._frame_numbers, self._frames_per_s)
        if timed.end_s < timed.start_s:  # it was given less than a frame
            timed = replace(timed, end_s=timed.start_s)
        return timed.later(self._start_s)

    def align(self, script: Script, every_word: bool) -> Aligned:
        """With times in the recording."""
        words: list[Word | None] = []
        for start, end in pairwise(self._cuts(script.forms)):
            words += self._align_piece(script.forms[start.form : end.form], start.time_s, end.time_s, every_word)
        aligned = Aligned(script, words)
        if every_word:
            aligned = self._with_every_word(aligned)
        return replace(aligned, words=[self._in_recording(word) if word else None for word in aligned.words])


def _right_less_wrong(aligned: Aligned) -> float:
    """How many more of its words are expected to be right than wrong. A text that covers more speech wins by this."""
    return sum(confidence - (1 - confidence) for confidence in aligned.confidences())


def _listed(words: list[str]) -> str:
    named = " ".join(words[:MOST_NAMED_WORDS])
    return f"{named} and {len(words) - MOST_NAMED_WORDS} more" if len(words) > MOST_NAMED_WORDS else named


def _warn_of_unknown_words(aligned: Aligned, recognizer: Recognizer, origin: str) -> None:
    guessed = []
    unpronounceable = []
    untimed = []  # nothing tells whether these had a guess
    first = 1 if aligned.script.may_start_with_id else 0
    for form, timed in zip(aligned.script.forms[first:], aligned.words[first:], strict=True):
        unknown = [word for word in form.readings[0] if not recognizer.knows(word)]
        if timed is None:
            untimed += unknown
        elif not timed.phones and timed.confidence == 0:
            unpronounceable += unknown
        else:
            guessed += unknown
    guessed = list(dict.fromkeys(guessed))
    if guessed:
        log.warning("%s: not in the dictionary, so their sounds are guessed: %s", origin, _listed(guessed))
    if unpronounceable:
        log.warning("%s: these cannot be pronounced, so they have no confidence: %s", origin, _listed(unpronounceable))
    if untimed:
        log.warning("%s: not in the dictionary, which may be why they have no times: %s", origin, _listed(untimed))


def _warn_of_doubts(aligned: Aligned, origin: str) -> None:
    left_out = [form.text for _, form in aligned.unspoken()]
    if aligned.confidence < DOUBTED_BELOW:
        log.warning("%s: it does not seem to say its transcript: the confidence is %.2f", origin, aligned.confidence)
    elif left_out:
        log.warning("%s: these words were not found in it, so they have no times: %s", origin, _listed(left_out))


def align(config: Config, run: FileRun, *scripts: Script, every_word: bool = False) -> Aligned:
    """Aligns the script that fits the recording best. With `every_word`, no word is taken to be unspoken."""
    recognizer = config.recognizer
    language = recognizer.spoken_language()
    candidates = [script.read_for(language, recognizer.knows) for script in scripts]
    candidates = [script for script in candidates if any(form.readings[0] for form in script.forms)]
    if not candidates:
        raise InputError("its transcript has no words")
    speech = _Speech(config, run)
    sayable = [script for script in candidates if len(script.forms) <= MOST_FORMS_PER_S * speech.duration_s]
    aligned = max((speech.align(script, every_word) for script in sayable or candidates), key=_right_less_wrong)
    _warn_of_unknown_words(aligned, recognizer, run.audio.origin)
    if not any(aligned.words):
        raise InputError("its transcript does not fit the speech")
    _warn_of_doubts(aligned, run.audio.origin)
    return aligned
