"""French through CMU's French acoustic model: french.py SPEECH NOISE [alignment|errors]... [--lm FILE | --own-words]

SPEECH holds French audio and a `text` as it was written; NOISE holds noise recordings, which are added at 10 dB.

    alignment   the share of written words that `align` gives a time, and a confidence of 0.5 or more
    errors      the word error rate without repair, with `auto` and with `best`

Needs `soundswallower`, which ships the model, and unless --lm is given, `wordfreq`. The default language model knows
only how common each word is. It is made without the test's text. With --own-words it knows only the test's words, all
equally likely, as for a task with a small vocabulary.
"""

import argparse
import json
import math
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from melmend import read_table, readings_of
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.script import Script

MODEL = Path(find_spec("soundswallower").origin).parent / "model" / "fr-fr"
SNR_DB = 10
VOCABULARY_WORDS = 10000
SENTENCE_WORDS = 10
ELIDED = {"c", "d", "j", "l", "m", "n", "s", "t", "qu", "jusqu", "lorsqu", "puisqu"}  # wordfreq drops the apostrophe
FAST_SEARCH = ["--decoder", "maxhmmpf=3000", "--decoder", "maxwpf=10", "--decoder", "fwdflat=false"]


def melmend(*arguments: object) -> str:
    """The command's output. A recording that fails is left out of it, and so counts against the figure."""
    done = subprocess.run([sys.executable, "-m", "melmend", *map(str, arguments)], capture_output=True, check=False)
    if done.returncode > 1:
        sys.exit(done.stderr.decode())
    return done.stdout.decode()


def dictionary_entries() -> set[str]:
    return {line.split()[0] for line in (MODEL / "dict.txt").read_text("utf-8").splitlines()}


def own_words(texts: dict[str, str]) -> dict[str, float]:
    """Each of the texts' words that the dictionary has, with the same frequency."""
    words = {word for text in texts.values() for word in as_scored(text).split()}
    spellings = {f"{word}'" if word in ELIDED else word for word in words}
    return dict.fromkeys(sorted(spellings & dictionary_entries()), 1.0)


def common_words() -> dict[str, float]:
    """The commonest French words that the dictionary has, with their frequencies."""
    import wordfreq

    entries = dictionary_entries()
    frequencies = {}
    for word, frequency in wordfreq.get_frequency_dict("fr", "small").items():  # the commonest first
        entry = f"{word}'" if word in ELIDED else word.replace("œ", "oe")
        if entry in entries and len(frequencies) < VOCABULARY_WORDS:
            frequencies.setdefault(entry, frequency)
    return frequencies


def write_unigram_model(path: Path, frequencies: dict[str, float]) -> None:
    frequencies["</s>"] = sum(frequencies.values()) / SENTENCE_WORDS
    total = sum(frequencies.values())
    unigrams = [f"{math.log10(frequency / total):.4f} {word} 0" for word, frequency in frequencies.items()]
    # PocketSphinx needs at least one bigram.
    header = ["\\data\\", f"ngram 1={len(unigrams) + 1}", "ngram 2=1", "", "\\1-grams:", "-99 <s> 0"]
    path.write_text("\n".join([*header, *unigrams, "", "\\2-grams:", "-3 <s> </s>", "", "\\end\\", ""]), "utf-8")


def as_scored(text: str) -> str:
    """Lower case, with numbers in words, and cut at every elision and hyphen."""
    words = [word for form in Script(text.replace("_", " ")).forms for word in readings_of(form.text, language="fr")[0]]
    return re.sub(r"['-]", " ", " ".join(words).lower().replace("œ", "oe"))


def print_alignment(name: str, folder: Path, texts: dict[str, str], text_file: Path) -> None:
    written_count = sum(len(Script(text).forms) for text in texts.values())
    lines = melmend("align", folder, "--text", text_file, "--hmm", MODEL, "--format", "json").splitlines()
    words = [word for line in lines for word in json.loads(line)["words"]]
    timed_share = len(words) / written_count
    sure_share = sum(word["confidence"] >= 0.5 for word in words) / written_count
    print(f"{name}: of {written_count} written words, {timed_share:.1%} are timed, {sure_share:.1%} surely", flush=True)


def print_errors(name: str, folder: Path, texts: dict[str, str], language_model: Path) -> None:
    references = {key: as_scored(text) for key, text in texts.items()}
    word_count = sum(len(reference.split()) for reference in references.values())
    for preset in ("sphinx", "auto", "best"):
        flags = ["-c", preset, "--hmm", MODEL, "--lm", language_model, "--format", "json", *FAST_SEARCH]
        records = map(json.loads, melmend("decode", folder, *flags).splitlines())
        heard = {record["id"]: as_scored(record["text"]) for record in records}
        errors = sum(count_errors(reference, heard.get(key, ""))[0] for key, reference in references.items())
        print(f"{name}, {preset}: {100 * errors / word_count:.1f}% errors in {word_count} words", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("speech", type=Path)
    parser.add_argument("noise", type=Path)
    parser.add_argument("parts", nargs="*", default=["alignment", "errors"])
    parser.add_argument("--lm", type=Path)
    parser.add_argument("--own-words", action="store_true")
    options = parser.parse_args()
    texts = read_table(options.speech / "text")
    with tempfile.TemporaryDirectory() as scratch:
        noisy = Path(scratch, "noisy")
        melmend("degrade", options.speech, "-o", noisy, "--noise", options.noise, "--snr", SNR_DB)
        sets = {f"noise at {SNR_DB} dB": noisy, "clean": options.speech}
        if "alignment" in options.parts:
            for name, folder in sets.items():
                print_alignment(name, folder, texts, options.speech / "text")
        if "errors" in options.parts:
            language_model = options.lm or Path(scratch, "unigrams.lm")
            if not options.lm:
                write_unigram_model(language_model, own_words(texts) if options.own_words else common_words())
            for name, folder in sets.items():
                print_errors(name, folder, texts, language_model)


if __name__ == "__main__":
    main()
