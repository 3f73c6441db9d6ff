"""Keyword lists, and how sure a phrase of a given length has to be."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from melmend import ConfigError

SEARCH = "melmend-keywords"
# A longer phrase has more room to go wrong, and is matched by chance less often. See docs/live.md.
THRESHOLD_DECADES_PER_PHONE = 5.0
EVEN_ODDS_PHONES = 7


def phrases_in(keyphrase: Any, keyword_file: Any) -> list[str]:
    """Those of PocketSphinx's options `keyphrase` and `kws`."""
    lines = Path(keyword_file).read_text("utf-8", "replace").splitlines() if keyword_file else []
    phrases = [str(keyphrase or ""), *(re.sub(r"/[^/]*/\s*$", "", line) for line in lines if not line.startswith("#"))]
    return [phrase.strip() for phrase in phrases if phrase.strip()]


def spelling_in(decoder: Any, word: str) -> str | None:
    return next((spelling for spelling in (word, word.lower(), word.upper()) if decoder.lookup_word(spelling)), None)


def as_in_dictionary(decoder: Any, phrase: str, *, exactly: bool = False) -> str:
    words = []
    for word in phrase.split():
        spelling = spelling_in(decoder, word) or spelling_in(decoder, word.replace("\u2019", "'").strip(",.!?;:"))
        if spelling is None or (exactly and spelling != word):
            raise ConfigError(f"keyword '{phrase}': '{word}' is not in the dictionary; add it to one, and give --dict")
        words.append(spelling)
    if not words:
        raise ConfigError("a keyword cannot be empty")
    return " ".join(words)


def default_threshold(decoder: Any, phrase: str) -> float:
    phones = sum(len(decoder.lookup_word(word).split()) for word in phrase.split())
    return 10 ** max(-50, -THRESHOLD_DECADES_PER_PHONE * (phones - EVEN_ODDS_PHONES))


def listen_for(decoder: Any, thresholds: Mapping[str, float]) -> None:
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        listing = Path(scratch, "keywords")
        listing.write_text("".join(f"{phrase} /{threshold:e}/\n" for phrase, threshold in thresholds.items()), "utf-8")
        decoder.add_kws(SEARCH, str(listing))
    decoder.activate_search(SEARCH)
