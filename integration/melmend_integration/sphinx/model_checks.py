"""Checks that an acoustic model, its settings, the dictionary and the language model fit each other.

PocketSphinx drops whatever does not fit, and says so only in its log. Here, what is unambiguous is mended in a
temporary copy, and anything else is named.
"""

import logging
import os
import tempfile
from collections.abc import Iterator, Set
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from melmend import ConfigError
from melmend_integration.sphinx import feat_params
from melmend_integration.sphinx.definition import read_definition_file
from melmend_integration.sphinx.dictionary_file import DictionaryFile
from melmend_integration.sphinx.pronunciation import has_english_phones
from melmend_integration.sphinx.vocabulary import read_vocabulary

STOCK_MODEL = "en-us"
STOCK_DICTIONARY = "cmudict-en-us.dict"
STOCK_LANGUAGE_MODEL = "en-us.lm.bin"
LEAST_SHARED_WORDS_SHARE = 0.5  # of the dictionary's words or of the language model's, whichever are fewer
_SEARCHES_WITHOUT_LANGUAGE_MODEL = ("fsg", "allphone", "lmctl")
_MODEL_FILES = {"mdef": "mdef", "mean": "means", "var": "variances", "tmat": "transition_matrices"}
log = logging.getLogger("melmend")


def stock_file(name: str) -> Path:
    """A file or folder of the English model that comes with PocketSphinx."""
    folder = os.environ.get("POCKETSPHINX_PATH")
    if folder:
        return Path(folder, "en-us", name)
    spec = find_spec("pocketsphinx")  # found, not imported: extracting features needs no decoder
    if spec is None or spec.origin is None:
        raise ConfigError("the pocketsphinx package is not installed")
    return Path(spec.origin).parent / "model" / "en-us" / name


def _default_dictionary(folder: Path, phones: list[str]) -> Path:
    """The model's own, or else the English one.

    A `.dic` or `.dict` file in an English model's folder may hold only the words that it was adapted on.
    """
    if (folder / "dict.txt").is_file():
        return folder / "dict.txt"
    if has_english_phones(phones):
        return stock_file(STOCK_DICTIONARY)
    inside = sorted([*folder.glob("*.dict"), *folder.glob("*.dic")])
    return inside[0] if len(inside) == 1 else stock_file(STOCK_DICTIONARY)


def _check_phones(dictionary: DictionaryFile, folder: Path, *, has_own_words: bool) -> None:
    entries, mended_count, unusable = dictionary.reading
    if not (entries or unusable or has_own_words):
        raise ConfigError(f"{dictionary.path}: there is no word in this dictionary")
    if not unusable:
        return
    word, phone = unusable[0]
    example = f"'{word}' has the phone '{phone}', which the model lacks" if phone else f"'{word}' has no phones"
    fits_only_by_chance = mended_count >= len(entries) and len(entries) < len(unusable)
    if fits_only_by_chance and not has_own_words:
        raise ConfigError(
            f"the dictionary {dictionary.path} does not fit the acoustic model {folder}: {example}; "
            "give the model's own dictionary with --dict"
        )
    total = len(entries) + len(unusable)
    log.warning("%s: %d of its %d entries are left out; for one, %s", dictionary.path, len(unusable), total, example)


def _in_another_case(vocabulary: set[str], names: Set[str]) -> dict[str, str]:
    """Maps the language model's words to the dictionary's that differ from them only in letter case."""
    aliases = {}
    unknown_words = [word for word in vocabulary if word not in names]
    for word in unknown_words:
        for spelling in (word.lower(), word.upper(), word.capitalize()):
            if spelling in names and spelling not in vocabulary:
                aliases[word] = spelling
                break
    return aliases


def _check_words(shared_count: int, possible_count: int, files: str, *, is_surely_foreign: bool) -> None:
    if shared_count >= LEAST_SHARED_WORDS_SHARE * possible_count:
        return
    if is_surely_foreign:
        raise ConfigError(
            f"{files} do not fit each other: that language model is English, and the acoustic model is not; "
            "give one in its language with --lm, or a grammar with --jsgf or --commands"
        )
    if not shared_count:
        raise ConfigError(f"{files} do not fit each other: they have no word in common")
    log.warning("%s have only %d words in common, and no others can be recognized", files, shared_count)


@lru_cache(maxsize=4)
def _mended_dictionary(
    path: Path, language_model: Path | None, definition: Path, has_own_words: bool, _file_stamps: tuple
) -> bytes | None:
    """None if the dictionary needs no mending."""
    phones = read_definition_file(definition).phones
    dictionary = DictionaryFile(path, phones)
    is_stock = path == stock_file(STOCK_DICTIONARY) and definition.parent == stock_file(STOCK_MODEL)
    is_sound = is_stock or dictionary.is_sound
    if not is_sound:
        _check_phones(dictionary, definition.parent, has_own_words=has_own_words)
    aliases = {}
    vocabulary = read_vocabulary(language_model) if language_model else None
    if language_model and vocabulary:
        names = dictionary.names(as_written=is_sound)
        aliases = _in_another_case(vocabulary, names)
        shared_count = sum(word in names for word in vocabulary) + len(aliases)
        if not has_own_words and shared_count < LEAST_SHARED_WORDS_SHARE * len(vocabulary):
            word_count = sum(not name.endswith(")") for name in names)
            _check_words(
                shared_count,
                min(len(vocabulary), word_count),
                f"the language model {language_model} and the dictionary {path}",
                is_surely_foreign=language_model.name == STOCK_LANGUAGE_MODEL and not has_english_phones(phones),
            )
    return None if is_sound and not aliases else dictionary.mended(aliases)


def _stamp(path: Path) -> tuple[Path, int, int]:
    status = path.stat()
    return path.absolute(), status.st_mtime_ns, status.st_size


def _language_model(settings: dict[str, Any]) -> Path | None:
    if any(map(settings.get, _SEARCHES_WITHOUT_LANGUAGE_MODEL)):
        return None
    named = settings.get("lm", stock_file(STOCK_LANGUAGE_MODEL))
    return Path(named) if named and Path(named).is_file() else None


def _dictionary_settings(settings: dict[str, Any], scratch: Path, has_own_words: bool) -> dict[str, Any]:
    folder = Path(settings["hmm"])
    definition = Path(settings.get("mdef") or folder / "mdef")
    language_model = _language_model(settings)
    is_all_stock = folder == stock_file(STOCK_MODEL) and not settings.keys() & {"dict", "mdef"}
    if (is_all_stock and not settings.get("lm")) or not definition.is_file():
        return {}
    path = Path(settings.get("dict") or _default_dictionary(folder, read_definition_file(definition).phones))
    if not path.is_file() or settings.get("dictcase"):  # with that, PocketSphinx has its own rules for letter case
        return {"dict": str(path)}
    stamps = tuple(_stamp(file) for file in (path, language_model, definition) if file)
    mended = _mended_dictionary(path, language_model, definition, has_own_words, stamps)
    if mended is not None:
        path = scratch / path.name
        path.write_bytes(mended)
    return {"dict": str(path)}


def _front_end_settings(settings: dict[str, Any], scratch: Path) -> dict[str, Any]:
    folder = Path(settings["hmm"])
    path = Path(settings.get("featparams") or feat_params.file_in(folder))
    if not path.is_file():
        if (folder / "mdef").is_file() and not settings.keys() & feat_params.DEFAULTS.keys():
            log.warning("%s has no feat.params, so the default features are assumed, which may not fit it", folder)
        return {}
    if path.suffix != ".json":
        return {}
    lines = [f'-{key} "{value}"\n' for key, value in feat_params.read_settings(path).items()]
    (scratch / "feat.params").write_text("".join(lines), "utf-8")
    return {"featparams": str(scratch / "feat.params")}


@contextmanager
def checked(settings: dict[str, Any], *, has_own_words: bool = False) -> Iterator[dict[str, Any]]:
    """Gives PocketSphinx's settings with files that fit each other. A decoder must start inside the context.

    `has_own_words` says that the user adds pronunciations, so that even a dictionary that does not fit will do.
    """
    noise_dictionary = Path(settings["hmm"], "noisedict.txt")
    defaults = {"fdict": str(noise_dictionary)} if noise_dictionary.is_file() else {}
    with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
        front_end = _front_end_settings(settings, Path(scratch))
        dictionary = _dictionary_settings(settings, Path(scratch), has_own_words)
        yield defaults | settings | front_end | dictionary


def likely_cause(settings: dict[str, Any]) -> str:
    """Why a decoder did not start, as a clause that ends the error."""
    folder = Path(settings["hmm"])
    missing = [name for key, name in _MODEL_FILES.items() if not Path(settings.get(key) or folder / name).is_file()]
    if missing:
        return f"the model's folder has no {', '.join(missing)}"
    if not Path(settings.get("featparams") or feat_params.file_in(folder)).is_file():
        return "the model's folder has no feat.params, and the default features may not fit it"
    language_model = _language_model(settings)
    if language_model and not read_vocabulary(language_model):
        return f"{language_model} does not seem to be a language model"
    return "`--decoder loglevel=ERROR` shows why"
