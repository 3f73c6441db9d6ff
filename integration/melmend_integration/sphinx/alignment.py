"""Given words against the audio: their times, their labels for training, and how sure they are."""

import io
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from melmend import Alignment, Word
from melmend_integration.sphinx.feeding import run_utterance
from melmend_integration.sphinx.paths import confidence
from melmend_integration.sphinx.paths.fitting import Fit, fits
from melmend_integration.sphinx.paths.labels import frame_labels
from melmend_integration.sphinx.paths.model import SearchModel
from melmend_integration.sphinx.paths.words import Arc
from melmend_integration.sphinx.pronunciation import GUESSED, Lexicon
from melmend_integration.sphinx.results import words_heard

UNSPOKEN_NATS = -28.0
UNSPOKEN_COMMAND_NATS = -12.0
ONE_PHONE_FACTOR = 1.5  # on both: a word like "a" can melt into its neighbours when it is spoken
OTHER_SPEECH_NATS = -25.0
RARER_READING_NATS = -0.5  # for each place down the list
_EXPECTED_SEARCH = "melmend-expected"
Readings = Sequence[Sequence[Sequence[str]]]  # forms, the ways to say each, and their words


class Aligner(NamedTuple):
    model: SearchModel
    lexicon: Lexicon

    def labels(self, cepstra: np.ndarray, text: str) -> Alignment | None:
        entries = [self.lexicon.entry(word) for word in text.split() if any(map(str.isalnum, word))]
        sounds, guessed = map(self.lexicon.pronunciations, entries), [entry.startswith(GUESSED) for entry in entries]
        return frame_labels(self.model, cepstra, list(sounds), guessed)

    def arcs(self, readings: Readings, unspoken_nats: float | None) -> tuple[list[Arc], list[tuple[int, str]]]:
        """With each arc's form and word."""
        arcs, owners, start = list[Arc](), list[tuple[int, str]](), 0
        for form, ways in enumerate(readings):
            inner, end, most_phones = start, start + 1 + sum(len(way) - 1 for way in ways if way), 0
            for rank, way in enumerate(ways):
                nodes = [start, *range(inner + 1, (inner := inner + max(len(way) - 1, 0)) + 1), end]
                for place, word in enumerate(way):
                    for phones in self.lexicon.pronunciations(self.lexicon.entry(word)):
                        arcs.append(
                            Arc(nodes[place], nodes[place + 1], phones, RARER_READING_NATS * rank * (not place))
                        )
                        owners.append((form, word))
                        most_phones = max(most_phones, len(phones) * len(way))
            if (nats := unspoken_nats if all(ways) else 0.0) is not None:
                arcs.append(Arc(start, end, (), nats * (ONE_PHONE_FACTOR if most_phones == 1 else 1)))
                owners.append((form, ""))
            start = end
        return arcs, owners

    def found(
        self, cepstra: np.ndarray, readings: Readings, *, strictly: bool = False
    ) -> list[list[tuple[Fit, str, Arc]]]:
        """For each form, its spoken words."""
        arcs, owners = self.arcs(readings, None if strictly else UNSPOKEN_NATS)
        forms: list[list[tuple[Fit, str, Arc]]] = [[] for _ in readings]
        found = fits(
            self.model,
            self.model.scores(self.model.without_mean(cepstra)),
            arcs,
            None if strictly else OTHER_SPEECH_NATS,
        )
        for fit in found[0] if found else ():
            if fit.arc >= 0:
                forms[owners[fit.arc][0]].append((fit, owners[fit.arc][1], arcs[fit.arc]))
        return forms

    def timed(
        self, cepstra: np.ndarray, readings: Readings, frames_per_s: float, *, strictly: bool = False
    ) -> list[list[Word]]:
        def word(fit: Fit, text: str, arc: Arc, chance: float) -> Word:
            times_s, names = (fit.edges / frames_per_s).tolist(), (self.lexicon.phones[phone] for phone in arc.phones)
            return Word(text, times_s[0], times_s[-1], chance, tuple(map(Word, names, times_s, times_s[1:])))

        forms = self.found(cepstra, readings, strictly=strictly)
        evidence = confidence.word_evidence([[fit for fit, *_ in form] for form in forms])
        chances = (confidence.chance("word", row) for row in evidence)
        return [[word(*part, chance) for chance in [next(chances)] for part in form] if form else [] for form in forms]

    def command_evidence(self, scored: Callable[[], Iterable[np.ndarray]], words: Sequence[str]) -> list[float] | None:
        """Every word is forced in, and then let go if it would rather."""
        forms, found = [[[word]] for word in words], []
        for unspoken_nats in (None, UNSPOKEN_COMMAND_NATS):
            arcs, owners = self.arcs(forms, unspoken_nats)
            found.append(fits(self.model, scored(), arcs, OTHER_SPEECH_NATS))
        if not (found[0] and found[1]):
            return None
        kept = {owners[fit.arc][0] for fit in found[1][0] if fit.arc >= 0}
        return confidence.command_evidence(*found[0], np.isin(range(len(words)), list(kept), invert=True))


def find_words(
    decoder: Any, lexicon: Lexicon, passages: list[np.ndarray], words: list[str], frames_per_s: float
) -> list[list[Word]]:
    """Decodes under a language model of the transcript alone. Each word is spelt as its first mention was."""
    from pocketsphinx.lm import ArpaBoLM

    entries = [lexicon.entry(word) for word in words]
    spellings = dict(zip(entries[::-1], words[::-1], strict=True))
    model = ArpaBoLM(io.StringIO(" ".join(entries)), add_start=True)
    model.compute()
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        with Path(scratch, "expected.lm").open("w", encoding="utf-8") as file:
            model.write(file)
        decoder.add_lm_file(_EXPECTED_SEARCH, file.name)
    decoder.activate_search(_EXPECTED_SEARCH)
    heard = []
    for cepstra in passages:
        run_utterance(decoder, cepstra)
        heard.append(
            [Word(spellings.get(w.text, w.text), w.start_s, w.end_s) for w in words_heard(decoder, frames_per_s)]
        )
    return heard
