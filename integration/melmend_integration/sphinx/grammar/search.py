"""A grammar inside a PocketSphinx decoder, as a finite-state grammar (FSG) search."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from melmend_integration.sphinx.feeding import stock
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.expansion import COST_PER_NAT
from melmend_integration.sphinx.grammar.number_words import NumberWords
from melmend_integration.sphinx.grammar.rules import FINAL, START, Grammar, Network
from melmend_integration.sphinx.pronunciation import Lexicon

# A grammar's path that is pruned is lost for good, and repair parts rivals more widely than the stock beams allow.
WIDE_BEAMS = {"beam": 1e-120, "pbeam": 1e-120, "wbeam": 1e-100}
STOCK_BEAMS = {"beam": 1e-48, "pbeam": 1e-48, "wbeam": 7e-29}
# Under such beams a large grammar is slower than real time in noise, unless its active phones are bounded.
LARGE_GRAMMAR_ARCS = 3000
MOST_ACTIVE_PHONES = 1000
STOCK_ACTIVE_PHONES = 30000
# PocketSphinx goes through all arcs for each further pronunciation that it adds. Past this many words, we add them.
LARGE_VOCABULARY_WORDS = 500
LAST_SKIPPABLE_NUMBER = 3  # dictionaries start at `word(1)` or `word(2)`, and edited ones have gaps
LEAST_CHANCE = 1e-37  # that an FSG file can hold
# PocketSphinx's hash of a word is the sum of its bytes, each shifted further than the last.
READER_BUCKETS = 101
READER_SHIFT_BITS = 5
READER_WRAP_BITS = 24


@contextmanager
def settings(config: Any, values: Mapping[str, Any]) -> Iterator[None]:
    """Changes a decoder's configuration for a while. A search reads it when it is made."""
    before = {key: config[key] for key in values}
    try:
        for key, value in values.items():
            config[key] = value
        yield
    finally:
        for key, value in before.items():
            config[key] = value


def search_settings(config: Any) -> dict[str, Any]:
    """The settings for a grammar's search: wide beams, unless the user has set them, and no lattice pass.

    The lattice pass can take a minute over one sentence, and can end in the middle of it.
    """
    chosen: dict[str, Any] = {"bestpath": False}
    for key, stock_value in STOCK_BEAMS.items():
        if math.isclose(config[key], stock_value, rel_tol=1e-6):
            chosen[key] = WIDE_BEAMS[key]
    return chosen


def is_large(automaton: Automaton | None) -> bool:
    return automaton is not None and automaton.arc_count > LARGE_GRAMMAR_ARCS


def running_settings(config: Any, automaton: Automaton | None) -> dict[str, Any]:
    """Those that must hold while a grammar is searched: PocketSphinx reads `maxhmmpf` anew for each frame."""
    if is_large(automaton) and config["maxhmmpf"] == STOCK_ACTIVE_PHONES:
        return {"maxhmmpf": MOST_ACTIVE_PHONES}
    return {}


def add_fsg(decoder: Any, name: str, fsg: Any) -> None:
    """Adds a search for a `pocketsphinx.FsgModel`."""
    with settings(decoder.config, search_settings(decoder.config)):
        stock().add_fsg(decoder, name, fsg)


def add_grammar(decoder: Any, name: str, grammar: Grammar, lexicon: Lexicon) -> Automaton:
    """Adds a search for a grammar, and returns the automaton that tells what its sentences mean."""
    number_words = NumberWords(lexicon.language, lexicon.split, lexicon.knows)
    automaton = Automaton(grammar, lexicon.entry_or_guess, number_words)
    network = automaton.network
    vocabulary = {word for transitions in network for word, _, _ in transitions if word}
    adds_pronunciations = decoder.config["fsgusealtpron"]
    if adds_pronunciations and len(vocabulary) > LARGE_VOCABULARY_WORDS:
        network = _with_all_pronunciations(decoder, network, vocabulary)
        adds_pronunciations = False
    with settings(decoder.config, {"fsgusealtpron": adds_pronunciations}):
        add_fsg(decoder, name, _as_fsg(decoder, name, network))
    return automaton


def _with_all_pronunciations(decoder: Any, network: Network, vocabulary: set[str]) -> Network:
    """The network with an arc for `word(2)`, `word(3)` and so on beside each arc of `word`."""
    entries = {"": [""]}
    for word in vocabulary:
        entries[word] = [word]
        for number in count(1):
            entry = f"{word}({number})"
            if decoder.lookup_word(entry):
                entries[word].append(entry)
            elif number >= LAST_SKIPPABLE_NUMBER:
                break
    return [[(entry, cost, target) for word, cost, target in row for entry in entries[word]] for row in network]


def _as_fsg(decoder: Any, name: str, network: Network) -> Any:
    fsg, word_ids = _fsg_with_vocabulary(decoder, name, network)
    log_units_per_cost = -1 / (COST_PER_NAT * math.log(decoder.config["logbase"]))
    for source, transitions in enumerate(network):
        for word, cost, target in transitions:
            log_chance = round(cost * log_units_per_cost)
            if word:
                fsg.trans_add(source, target, log_chance, word_ids[word])
            else:
                fsg.null_trans_add(source, target, min(log_chance, 0))  # more would end the process
    return fsg


def _fsg_with_vocabulary(decoder: Any, name: str, network: Network) -> tuple[Any, dict[str, int]]:
    """An FSG that knows the network's states and words, and the number of each word in it.

    `FsgModel.word_add` compares a word with all earlier ones, but the reader of FSG files hashes them. So the words
    come from a file with one arc of each, at a chance that adding the real arc will raise.
    """
    lines = [
        f"FSG_BEGIN {'_'.join(name.split())}",
        f"NUM_STATES {len(network)}",
        f"START_STATE {START}",
        f"FINAL_STATE {FINAL}",
    ]
    arc_of_word = {}
    for source, transitions in enumerate(network):
        for word, _, target in transitions:
            if word:
                arc_of_word[word] = (source, target)
    word_ids: dict[str, int] = {}
    for word in sorted(arc_of_word, key=_reader_bucket):
        source, target = arc_of_word[word]
        lines.append(f"TRANSITION {source} {target} {LEAST_CHANCE} {word}")
        word_ids[word] = len(word_ids)
    lines.append("FSG_END\n")
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        path = Path(scratch, "words.fsg")
        path.write_text("\n".join(lines), "utf-8")
        return stock().read_fsg(decoder, str(path)), word_ids


def _reader_bucket(word: str) -> int:
    """The chain of its hash table in which the reader of FSG files keeps a word. Only the speed depends on it.

    That table never grows, so its chains get long. Filled one after another, each stays in the processor's cache.
    """
    total = 0
    shift_bits = 0
    for byte in word.encode():
        total += byte << shift_bits
        shift_bits += READER_SHIFT_BITS
        if shift_bits > READER_WRAP_BITS:
            shift_bits -= READER_WRAP_BITS
    return total % 2**32 % READER_BUCKETS
