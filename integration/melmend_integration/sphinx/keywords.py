"""Keyword lists, and how sure a phrase of a given length has to be."""

import logging
import math
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from melmend import ConfigError, read_lines
from melmend_integration.sphinx.feeding import stock
from melmend_integration.sphinx.pronunciation import Lexicon

log = logging.getLogger("melmend")
SEARCH = "melmend-keywords"
# A longer phrase has more room to go wrong, and is matched by chance less often. See docs/commands.md.
THRESHOLD_DECADES_PER_PHONE = 5.0
EVEN_ODDS_PHONES = 7
MAX_THRESHOLD_DECADES = 50
PROPOSING_DECADES = 35  # under the default threshold, where a second pass checks what is found
_PHRASE_AND_THRESHOLD = re.compile(r"(?P<phrase>.*)/(?P<threshold>[^/]*)/\s*")


class Keyword(NamedTuple):
    phrase: str
    threshold: float | None  # None: by the phrase's length
    place: str  # where it was given, for messages


def keyword_of(line: str, place: str, threshold: float | None) -> Keyword:
    """Reads `phrase` or `phrase /threshold/`, as in PocketSphinx's lists. The first form gets `threshold`."""
    malformed = ConfigError(f"{place}: expected a phrase, and perhaps a threshold above 0, as in `lights on /1e-20/`")
    phrase = line
    match = _PHRASE_AND_THRESHOLD.fullmatch(line)
    if match:
        phrase = match["phrase"]
        try:
            threshold = float(match["threshold"])
        except ValueError:
            raise malformed from None
    if "/" in phrase:
        raise malformed
    if threshold is not None and not 0 < threshold < math.inf:
        raise malformed
    if not phrase.strip():
        raise ConfigError(f"{place}: a keyword cannot be empty")
    return Keyword(phrase, threshold, place)


def read_keywords(path: Path, threshold: float | None) -> list[Keyword]:
    """Reads a keyword from each line. A faulty line is passed over, as PocketSphinx does, unless there is no other."""
    found = []
    faults = []
    for place, line in read_lines(path):
        if line.startswith("#"):
            continue
        try:
            found.append(keyword_of(line, place, threshold))
        except ConfigError as fault:
            faults.append(fault)
    if not found:
        raise faults[0] if faults else ConfigError(f"{path}: there is no keyword in it")
    for skipped in faults:
        log.warning("%s; the line is left out", skipped)
    return found


def configured(keyphrase: str | None, keyword_file: str | None, decoder: Any) -> list[Keyword]:
    """The keywords of PocketSphinx's options `keyphrase` and `kws`, with the decoder's `kws_threshold`."""
    threshold = decoder.config["kws_threshold"]
    found = []
    if keyword_file:
        found += read_keywords(Path(keyword_file), threshold)
    if keyphrase is not None:
        found.append(keyword_of(keyphrase, "keyphrase", threshold))
    return found


def default_threshold(phone_count: int) -> float:
    """The threshold for a phrase that has none of its own."""
    decades = THRESHOLD_DECADES_PER_PHONE * (phone_count - EVEN_ODDS_PHONES)
    return 10 ** -min(decades, MAX_THRESHOLD_DECADES)


def add_keywords(
    decoder: Any, name: str, keywords: Iterable[Keyword], lexicon: Lexicon, *, proposes: bool = False
) -> set[str]:
    """Adds a search that spots these keywords.

    One that `proposes` has a lower threshold for each phrase with none of its own. It returns those phrases.
    """
    lines = []
    proposed = set()
    for keyword in keywords:
        entries = [lexicon.entry_or_guess(word, keyword.place) for word in keyword.phrase.split()]
        phone_count = sum(len(lexicon.pronunciations(entry)[0]) for entry in entries)
        threshold = keyword.threshold or default_threshold(phone_count)
        if proposes and keyword.threshold is None:
            threshold *= 10**-PROPOSING_DECADES
            proposed.add(" ".join(entries))
        trailing_space = keyword.phrase[len(keyword.phrase.rstrip()) :]  # PocketSphinx reports a phrase with it
        lines.append(f"{' '.join(entries)}{trailing_space}/{threshold:e}/\n")
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        path = Path(scratch, "keywords")
        path.write_text("".join(lines), "utf-8")
        stock().add_kws(decoder, name, str(path))
    return proposed
