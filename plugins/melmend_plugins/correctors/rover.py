"""ROVER (Fiscus 1997): align the transcripts into one row of slots, and let each slot vote."""

from collections import Counter

import numpy as np

from melmend import Word

Slot = list[Word | None]  # what each transcript has at one place; None is no word

# As in NIST's tools.
SUBSTITUTION_COST = 4
GAP_COST = 3


def _pairing_cost(slot: Slot, word: Word) -> int:
    is_in_slot = any(other is not None and other.text == word.text for other in slot)
    return 0 if is_in_slot else SUBSTITUTION_COST


def _skipping_cost(slot: Slot) -> int:
    return 0 if None in slot else GAP_COST


def _alignment_costs(slots: list[Slot], words: list[Word]) -> np.ndarray:
    """Entry (i, j) is the least cost of aligning the first j words to the first i slots."""
    costs = np.zeros((len(slots) + 1, len(words) + 1), int)
    costs[0] = GAP_COST * np.arange(len(words) + 1)
    for i, slot in enumerate(slots):
        skipping_cost = _skipping_cost(slot)
        costs[i + 1, 0] = costs[i, 0] + skipping_cost
        for j, word in enumerate(words):
            paired = costs[i, j] + _pairing_cost(slot, word)
            slot_skipped = costs[i, j + 1] + skipping_cost
            word_inserted = costs[i + 1, j] + GAP_COST
            costs[i + 1, j + 1] = min(paired, slot_skipped, word_inserted)
    return costs


def _with_transcript(slots: list[Slot], words: list[Word], earlier_transcripts: int) -> list[Slot]:
    """Returns the slots with one more transcript aligned to them. It follows the least costs back from the end."""
    costs = _alignment_costs(slots, words)
    backwards: list[Slot] = []
    i = len(slots)
    j = len(words)
    while i > 0 or j > 0:
        if i > 0 and j > 0 and costs[i, j] == costs[i - 1, j - 1] + _pairing_cost(slots[i - 1], words[j - 1]):
            i -= 1
            j -= 1
            backwards.append([*slots[i], words[j]])
        elif i > 0 and costs[i, j] == costs[i - 1, j] + _skipping_cost(slots[i - 1]):
            i -= 1
            backwards.append([*slots[i], None])
        else:
            j -= 1
            new_slot: Slot = [None] * earlier_transcripts
            backwards.append([*new_slot, words[j]])
    return backwards[::-1]


def _winner(slot: Slot) -> Word | None:
    """The commonest entry. A tie goes to the earlier transcript."""
    texts = [None if word is None else word.text for word in slot]
    commonest, _ = Counter(texts).most_common(1)[0]
    return slot[texts.index(commonest)]


def rover(transcripts: list[list[Word]]) -> list[Word]:
    """Returns one transcript, by a majority vote on each word."""
    slots: list[Slot] = []
    for earlier_transcripts, words in enumerate(transcripts):
        slots = _with_transcript(slots, words, earlier_transcripts)
    winners = [_winner(slot) for slot in slots]
    return [word for word in winners if word is not None]
