"""What somebody may have said in place of a command's words: a language's common words, or else any phones."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from melmend import ConfigError
from melmend_integration.sphinx.judging.sounds import Sounds
from melmend_integration.sphinx.judging.word_tree import Phones, WordArc, WordTree, word_tree
from melmend_integration.sphinx.model_checks import stock_file
from melmend_integration.sphinx.pronunciation import Lexicon
from melmend_integration.sphinx.vocabulary import read_vocabulary

COMMON_WORD_COUNT = 10_000
# Frames are not independent, so their scores overstate the evidence. A decoder weighs its language model up likewise.
LANGUAGE_WEIGHT = 5.0
PHONE_NATS = -12.0
PAUSE_NATS = -5.0
_ENTRY = re.compile(r"^(?P<word>\S+?)(?:\(\d+\))?[ \t]+(?P<phones>.*)", re.MULTILINE)
log = logging.getLogger("melmend")


@dataclass(frozen=True)
class RivalOptions:
    uses_words: bool = True
    language_model: Path | None = None  # None: for English, the one that comes with PocketSphinx


class RivalLoop(NamedTuple):
    kind: Literal["words", "phones"]
    tree: WordTree


def word_loop(sounds: Sounds, arcs: list[WordArc]) -> WordTree:
    return word_tree(sounds, arcs, final_nats={0: 0.0})


def pause_at(node: int, sounds: Sounds) -> WordArc:
    return WordArc(node, node, "", (sounds.model.definition.silence,), PAUSE_NATS)


def _commonest_words(language_model: Path) -> dict[str, float]:
    """With each one's log chance. The model itself is not kept."""
    from pocketsphinx import Config, LogMath, NGramModel

    if not language_model.is_file():
        raise ConfigError(f"{language_model}: no such file")
    logs = LogMath()
    try:
        model = NGramModel(Config(lw=1.0, wip=1.0, loglevel="FATAL"), logs, str(language_model))
    except (ValueError, RuntimeError):
        raise ConfigError(f"{language_model}: PocketSphinx cannot read it as a language model") from None
    words = sorted(word for word in read_vocabulary(language_model) if word.isprintable())
    log_chances = np.array([model.prob([word]) for word in words])
    commonest = np.argsort(-log_chances, kind="stable")[:COMMON_WORD_COUNT]
    return {words[number]: logs.log_to_ln(int(log_chances[number])) for number in commonest}


def _loop_of(sounds: Sounds, word_nats: dict[str, float], entries: Iterable[tuple[str, Phones]]) -> WordTree | None:
    arcs = [WordArc(0, 0, word, phones, LANGUAGE_WEIGHT * word_nats[word]) for word, phones in entries]
    return word_loop(sounds, arcs) if arcs else None


@lru_cache(maxsize=2)
def common_english_words(sounds: Sounds) -> WordTree | None:
    """From the language model and the dictionary that come with PocketSphinx: the user's may hold only the commands."""
    try:
        dictionary = stock_file("cmudict-en-us.dict").read_text("utf-8", "replace")
        word_nats = _commonest_words(stock_file("en-us.lm.bin"))
    except (OSError, ConfigError) as error:
        log.warning("%s; so near misses are told by their phones alone, as with --no-rival-words", error)
        return None
    phone_numbers = {phone.upper(): number for number, phone in enumerate(sounds.model.definition.phones)}
    entries = []
    for word, phone_names in _ENTRY.findall(dictionary):
        if word in word_nats and phone_numbers.keys() >= set(phone_names.split()):
            entries.append((word, tuple(phone_numbers[name] for name in phone_names.split())))
    return _loop_of(sounds, word_nats, entries)


def _loop_from_language_model(sounds: Sounds, lexicon: Lexicon, language_model: Path) -> WordTree:
    word_nats = _commonest_words(language_model)
    entries = []
    for word in word_nats:
        entry = lexicon.spelling(word)
        if entry:
            entries += [(word, phones) for phones in lexicon.pronunciations(entry)]
    loop = _loop_of(sounds, word_nats, entries)
    if loop is None:
        raise ConfigError(f"{language_model}: the dictionary has none of its words")
    return loop


@lru_cache(maxsize=2)
def any_phones(sounds: Sounds) -> WordTree:
    """The loop of all phones and pairs of phones. In a pair, each phone has half of its context."""
    definition = sounds.model.definition
    speech_phones = np.flatnonzero(~definition.fillers).tolist()
    arcs = []
    for phones in [*product(speech_phones), *product(speech_phones, repeat=2)]:
        text = "_".join(definition.phones[phone] for phone in phones)
        arcs.append(WordArc(0, 0, f"/{text}/", phones, PHONE_NATS * len(phones)))
    return word_loop(sounds, arcs)


def rival_loop(sounds: Sounds, lexicon: Lexicon, options: RivalOptions) -> RivalLoop:
    words = None
    if options.uses_words and options.language_model:
        words = _loop_from_language_model(sounds, lexicon, options.language_model)
    elif options.uses_words and lexicon.is_english:
        words = common_english_words(sounds)
    return RivalLoop("words", words) if words else RivalLoop("phones", any_phones(sounds))
