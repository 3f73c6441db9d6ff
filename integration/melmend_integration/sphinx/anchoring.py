"""Decoding a long recording with its transcript's help, to find where it can be cut."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from melmend import Word
from melmend_integration.sphinx.feeding import run_utterance
from melmend_integration.sphinx.pronunciation import Lexicon
from melmend_integration.sphinx.results import words_heard

LINE_WORDS = 100  # the language model's builder takes time by the square of a line's length
LINE_OVERLAP_WORDS = 2  # so that no trigram is lost between lines
_SEARCH = "melmend-expected"


def _expect(decoder: Any, entries: list[str]) -> None:
    """Sets the decoder to a trigram model of this text alone."""
    from pocketsphinx.lm import ArpaBoLM

    starts = range(0, len(entries), LINE_WORDS)
    lines = [" ".join(entries[start : start + LINE_WORDS + LINE_OVERLAP_WORDS]) for start in starts]
    model = ArpaBoLM(io.StringIO("\n".join(lines)), add_start=True)
    model.compute()
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        path = Path(scratch, "expected.lm")
        with path.open("w", encoding="utf-8") as file:
            model.write(file)
        decoder.add_lm_file(_SEARCH, str(path))
    decoder.activate_search(_SEARCH)


def find_words(
    decoder: Any, lexicon: Lexicon, passages: list[np.ndarray], words: list[str], frames_per_s: float
) -> list[list[Word]]:
    """The words heard in each passage, of those given. Each is spelt as its first mention was."""
    entries = [lexicon.entry(word) for word in words]
    first_mentions: dict[str, str] = {}
    for entry, word in zip(entries, words, strict=True):
        first_mentions.setdefault(entry, word)
    _expect(decoder, entries)
    by_passage = []
    for cepstra in passages:
        run_utterance(decoder, cepstra)
        heard = words_heard(decoder, frames_per_s)
        by_passage.append([Word(first_mentions.get(word.text, word.text), word.start_s, word.end_s) for word in heard])
    return by_passage
