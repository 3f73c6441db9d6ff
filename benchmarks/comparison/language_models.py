"""Two small language models, in ARPA's format: any digits, and the phone pairs of the training speech."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import melmend

START = "<s>"
END = "</s>"
ADDED_COUNT = 0.5  # to every pair, so that none is impossible


def write_bigrams(path: Path, vocabulary: list[str], sentences: Iterable[list[str]]) -> None:
    """Every pair is listed, so nothing backs off. With no sentences, all words are equally likely."""
    pairs = Counter(pair for sentence in sentences for pair in pairwise([START, *sentence, END]))
    followers = [*vocabulary, END]
    unigrams = [f"{-math.log10(len(followers)):.4f} {word} 0" for word in [START, *followers]]
    bigrams = []
    for first in [START, *vocabulary]:
        total = sum(pairs[first, second] + ADDED_COUNT for second in followers)
        for second in followers:
            chance = (pairs[first, second] + ADDED_COUNT) / total
            bigrams.append(f"{math.log10(chance):.4f} {first} {second}")
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    lines = [*header, "", "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\", ""]
    path.write_text("\n".join(lines))


def write_phone_bigrams(path: Path, dictionary: Path, texts: Iterable[str]) -> None:
    pronunciations = {}
    for _, line in melmend.read_lines(dictionary):
        word, *phones = line.split()
        pronunciations[word.lower()] = phones
    sentences = []
    for text in texts:
        phones = [phone for word in text.split() for phone in pronunciations.get(word, [])]
        sentences.append(["SIL", *phones, "SIL"])
    vocabulary = sorted({"SIL"}.union(*pronunciations.values()))
    write_bigrams(path, vocabulary, sentences)
