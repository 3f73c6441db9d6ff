"""Guesses how a word of any language sounds, by analogy with the words of its dictionary.

Each letter takes the phones that it has in the dictionary's words with the most letters round it in common.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice

TRAINING_WORDS = 1000
TRAINING_ROUNDS = 3
MOST_PHONES_A_LETTER = 2
MOST_CONTEXT_LETTERS = 4  # on each side
MOST_VOTERS = 15
UNSEEN_NATS = -12.0  # for each phone of a sound that the letter has never had
SILENT_START_SHARE = 0.1  # how often a letter is taken to be silent, before any word is aligned
Sound = tuple[str, ...]  # a letter's phones; none if it is silent


class Analogy:
    def __init__(self, pronunciations: Mapping[str, list[str]]) -> None:
        self._pronunciations = {word.lower(): phones for word, phones in pronunciations.items() if word.isalpha()}
        self._text = "\n" + "\n".join(self._pronunciations) + "\n"  # a line break marks each end of a word
        self._letters = set(self._text) - {"\n"}
        words = list(self._pronunciations)
        sample = words[:: max(1, len(words) // TRAINING_WORDS)]
        self._learn(self._neighbouring_pairs(sample))
        for _ in range(TRAINING_ROUNDS):
            letter_sounds: Counter[tuple[str, Sound]] = Counter()
            for word in sample:
                letter_sounds.update(zip(word, self._sounds(word), strict=False))
            self._learn(letter_sounds)

    def _neighbouring_pairs(self, words: list[str]) -> Counter[tuple[str, Sound]]:
        """A first count: each letter with the phone that lies equally far through the word."""
        counts = Counter[tuple[str, Sound]]()
        for word in words:
            phones = self._pronunciations[word]
            for position, letter in enumerate(word):
                counts[letter, (phones[int((position + 0.5) * len(phones) / len(word))],)] += 1
        for letter, total in Counter("".join(words)).items():
            counts[letter, ()] = math.ceil(SILENT_START_SHARE * total)
        return counts

    def _learn(self, counts: Counter[tuple[str, Sound]]) -> None:
        totals = Counter[str]()
        for (letter, _), count in counts.items():
            totals[letter] += count
        self._nats = {pair: math.log(count / totals[pair[0]]) for pair, count in counts.items()}

    def _sounds(self, word: str) -> list[Sound]:
        """The likeliest way to share a dictionary word's phones among its letters. Empty if there is none."""
        phones = tuple(self._pronunciations[word])
        best: dict[int, tuple[float, list[Sound]]] = {0: (0.0, [])}  # by the number of phones used so far
        for letter in word:
            extended: dict[int, tuple[float, list[Sound]]] = {}
            for start, (nats, sounds) in best.items():
                for end in range(start, min(start + MOST_PHONES_A_LETTER, len(phones)) + 1):
                    sound = phones[start:end]
                    total = nats + self._nats.get((letter, sound), UNSEEN_NATS * max(1, len(sound)))
                    if end not in extended or total > extended[end][0]:
                        extended[end] = (total, [*sounds, sound])
            best = extended
        return best[len(phones)][1] if len(phones) in best else []

    def _votes(self, context: str, offset: int) -> Iterator[Sound]:
        """The sound of the context's letter at `offset`, in words that have this context."""
        for match in islice(re.finditer(re.escape(context), self._text), MOST_VOTERS):
            position = match.start() + offset
            start = self._text.rfind("\n", 0, position) + 1
            word = self._text[start : self._text.find("\n", position)]
            sounds = self._sounds(word)
            if sounds:
                yield sounds[position - start]

    def _sound_at(self, marked_word: str, position: int) -> Sound:
        lefts = range(min(position, MOST_CONTEXT_LETTERS) + 1)
        rights = range(min(len(marked_word) - position - 1, MOST_CONTEXT_LETTERS) + 1)
        reaches = [(left, right) for left in lefts for right in rights]
        # The nearest letters on both sides say more than many on one side.
        reaches.sort(key=lambda reach: (min(reach[0], 1) + min(reach[1], 2), sum(reach), reach[1]), reverse=True)
        for left, right in reaches:
            votes = Counter(self._votes(marked_word[position - left : position + right + 1], left))
            if votes:
                return votes.most_common(1)[0][0]
        return ()

    def guess(self, word: str) -> list[str]:
        """No phones if most of the word's letters are not in the dictionary's alphabet."""
        written = [letter for letter in word.lower() if letter.isalpha()]
        plain = [letter if letter in self._letters else unicodedata.normalize("NFKD", letter)[0] for letter in written]
        letters = "".join(letter for letter in plain if letter in self._letters)
        if len(letters) < len(written) / 2:
            return []
        phones: list[str] = []
        for position in range(1, len(letters) + 1):
            sound = list(self._sound_at(f"\n{letters}\n", position))
            if sound != phones[-1:]:  # a doubled letter is one sound
                phones += sound
        return phones
