"""The named features from which the chance of each word and each pause of a command is worked out.

A pause is right if no word was said in it. Sums over frames grow without bound, so they are squashed.
"""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.definition import Definition
from melmend_integration.sphinx.judging.contest import Contest
from melmend_integration.sphinx.judging.lattice import Token
from melmend_integration.sphinx.judging.rivals import Rival
from melmend_integration.sphinx.viterbi.confidence import SHORTEST_PHONE_FRAMES, Evidence
from melmend_integration.sphinx.viterbi.fitting import BestPath, Segment

SPEECH_OVER_SILENCE_NATS = 3.0  # a frame that fits phones so much better than silence is speech
SUM_SCALE_NATS = 20
MOST_LOUDNESS_NATS = 8
LEVEL_SCALE = 10  # of c0
MOST_LEVEL_STEPS = 3
LOUD_QUANTILE = 0.9
MOST_COUNTED_PHONES = 80
MOST_COUNTED_FRAMES = 100
CLEAR_GAIN_NATS = 3  # in one frame
NO_RIVAL_GAIN_NATS = -150  # a rival that was pruned lay at least this far behind
_VOWEL_LETTERS = tuple("AEIOU")


class FrameFacts(NamedTuple):
    """What is known of each frame, apart from its senone scores."""

    speech: np.ndarray  # the chance that somebody is speaking
    levels: np.ndarray  # c0


def _squashed(nats: float) -> float:
    return float(np.arcsinh(nats / SUM_SCALE_NATS))


def _mean(values: np.ndarray) -> float:
    return float(values.sum() / max(len(values), 1))


def _best_run(gains: np.ndarray) -> float:
    """The greatest sum over frames in a row."""
    sums = np.concatenate([[0], np.cumsum(gains)])
    return float((sums - np.minimum.accumulate(sums)).max())


def _changed_phone_frames(phones: np.ndarray, is_changed: np.ndarray) -> np.ndarray:
    """The lengths of the phones for most of which the other sentence has something else."""
    starts = np.flatnonzero(np.diff(phones, prepend=-1))
    lengths = np.diff(starts, append=len(phones))
    changed_frames = np.add.reduceat(is_changed.astype(int), starts)
    return np.minimum(lengths[2 * changed_frames > lengths], MOST_COUNTED_FRAMES)


def _length_evidence(side: str, phone_frames: np.ndarray) -> Evidence:
    """A phone that was not said is squeezed, and one that stands in for several is stretched."""
    if not len(phone_frames):
        return {}
    return {
        f"log_shortest_{side}_phone_frames": np.log(phone_frames.min()),
        f"log_longest_{side}_phone_frames": np.log(phone_frames.max()),
    }


def _phones_of(words: Sequence[Token]) -> list[int]:
    return [phone for word in words for phone in word.phones]


def _no_rival() -> Evidence:
    no_gain = _squashed(NO_RIVAL_GAIN_NATS)
    return {"gain": no_gain, "gain_here": no_gain, "gain_after_price": no_gain}


def at_runner_up(evidence: Sequence[Evidence]) -> Evidence:
    """That of the token at which the grammar's second best sentence gains most."""
    return max(evidence, key=lambda features: (features["runner_up_gain"], features["runner_up_gain_here"]))


class Witness:
    """Gives the evidence on one command. `path` is its alignment, with a segment for each of the `tokens`."""

    def __init__(self, definition: Definition, tokens: Sequence[Token], path: BestPath, facts: FrameFacts) -> None:
        self._silence = definition.silence
        self._is_vowel = np.array([phone.upper().startswith(_VOWEL_LETTERS) for phone in definition.phones])
        self._tokens = tokens
        self._segments = path.segments
        self._speech = facts.speech
        self._loudness = np.minimum(path.loop_over_silence, MOST_LOUDNESS_NATS)
        self._speech_nats = np.maximum(path.loop_over_silence - SPEECH_OVER_SILENCE_NATS, 0)

        self._is_in_word = np.zeros(len(facts.speech), bool)
        for word in path.words:
            self._is_in_word[word.frames] = True
        words_level = np.quantile(facts.levels[self._is_in_word], LOUD_QUANTILE)
        self._levels = np.clip((facts.levels - words_level) / LEVEL_SCALE, -MOST_LEVEL_STEPS, MOST_LEVEL_STEPS)
        self._word_frames = np.flatnonzero(self._is_in_word)
        self._of_sentence = self._sentence_evidence(path.words)

    def _sentence_evidence(self, words: list[Segment]) -> Evidence:
        """In noise or with an accent all words fit worse, so that one word's poor fit says less."""
        under_best = [word.under_best.mean() for word in words]
        phone_count = sum(len(word.edges) - 1 for word in words)
        return {
            "log_sentence_phones": np.log(min(phone_count, MOST_COUNTED_PHONES)),
            "sentence_under_best": float(np.mean(under_best)),
            "best_word_under_best": min(under_best),
            "sentence_over_average": np.concatenate([word.over_average for word in words]).mean(),
            "sentence_over_loop": np.concatenate([word.over_loop for word in words]).mean(),
            "sentence_loudness": self._loudness[self._is_in_word].mean(),
            "sentence_speech": self._speech[self._is_in_word].mean(),
            "sentence_unexplained": _squashed(self._speech_nats[~self._is_in_word].sum()),
        }

    def _fit_evidence(self, place: int) -> Evidence:
        """How well it fits by itself, beside the frame's other senones and beside any run of phones."""
        segment = self._segments[place]
        is_word = bool(self._tokens[place].text)
        frames = segment.frames
        phone_frames = np.diff(segment.edges)
        phone_starts = segment.edges[:-1] - segment.edges[0]
        return {
            "is_word": is_word,
            "is_first": frames.start <= self._word_frames[0],
            "is_last": frames.stop > self._word_frames[-1],
            "log_phones": np.log(min(len(phone_frames), MOST_COUNTED_PHONES)),
            "log_frames": np.log(min(phone_frames.sum(), MOST_COUNTED_FRAMES)),
            "log_longest_phone_frames": is_word * np.log(min(phone_frames.max(), MOST_COUNTED_FRAMES)),
            "squeezed_share": is_word * _mean(phone_frames <= SHORTEST_PHONE_FRAMES),
            "under_best": segment.under_best.mean(),
            "worst_phone_under_best": (np.add.reduceat(segment.under_best, phone_starts) / phone_frames).max(),
            "over_average": segment.over_average.mean(),
            "over_loop": segment.over_loop.mean(),
            "total_over_loop": _squashed(segment.over_loop.sum()),
            "worst_run_under_loop": _squashed(_best_run(-segment.over_loop)),
            "loudness": self._loudness[frames].mean(),
            "level": self._levels[frames].max(),
            "speech": self._speech[frames].mean(),
            "unexplained": (not is_word) * _squashed(self._speech_nats[frames].sum()),
            "unexplained_speech_frames": (not is_word) * np.log1p(self._speech[frames].sum()),
        }

    def _added_speech_evidence(self, contest: Contest) -> Evidence:
        """Of the frames in which only the rival has a word. Faint or distant ones are talk in the background."""
        is_added = (contest.own_fit.phones == self._silence) & (contest.rival_fit.phones != self._silence)
        added = contest.frames.start + np.flatnonzero(is_added)
        if not len(added):
            return {}
        heart = added[contest.gains[is_added].argmax()]
        distance_frames = np.abs(self._word_frames - heart).min()
        return {
            "added_gain": _squashed(contest.gains[is_added].sum()),
            "added_gain_per_frame": contest.gains[is_added].mean(),
            "log_added_frames": np.log1p(min(len(added), MOST_COUNTED_FRAMES)),
            "added_speech": self._speech[added].mean(),
            "added_level": MOST_LEVEL_STEPS + self._levels[added].max(),
            "log_added_distance": np.log1p(min(distance_frames, MOST_COUNTED_FRAMES)),
        }

    def _changed_phones_evidence(self, contest: Contest) -> Evidence:
        """An accent changes vowels, and few phones at a time. Another word changes more, and fits them well."""
        own_phones = contest.own_fit.phones
        rival_phones = contest.rival_fit.phones
        is_changed = own_phones != rival_phones
        is_own_vowel = self._is_vowel[own_phones]
        is_rival_vowel = self._is_vowel[rival_phones]
        is_own_speech = own_phones != self._silence
        is_rival_speech = rival_phones != self._silence
        is_spoken = is_own_speech & is_rival_speech
        gains = contest.gains

        own = _phones_of(contest.own_words)
        rival = _phones_of(contest.rival_words)
        shared_count = sum(block.size for block in SequenceMatcher(None, own, rival, False).get_matching_blocks())
        return {
            "vowel_gain": _squashed(gains[is_changed & is_own_vowel & is_rival_vowel].sum()),
            "consonant_gain": _squashed(gains[is_changed & is_spoken & ~is_own_vowel & ~is_rival_vowel].sum()),
            "crossed_gain": _squashed(gains[is_spoken & (is_own_vowel != is_rival_vowel)].sum()),
            "dropped_gain": _squashed(gains[is_changed & ~is_rival_speech].sum()),
            "log_changed_frames": np.log1p(min(is_changed.sum(), MOST_COUNTED_FRAMES)),
            "changed_under_best": _mean(contest.rival_fit.under_best[is_changed]),
            "own_changed_under_best": _mean(contest.own_fit.under_best[is_changed]),
            "log_phones_lost": np.log1p(len(own) - shared_count),
            "log_phones_new": np.log1p(len(rival) - shared_count),
            "shared_phone_share": shared_count / max(len(own), len(rival), 1),
            "more_syllables": np.arcsinh(int(self._is_vowel[rival].sum()) - int(self._is_vowel[own].sum())),
            "more_phones": np.arcsinh(len(rival) - len(own)),
            **_length_evidence("own", _changed_phone_frames(own_phones, is_changed & is_own_speech)),
            **_length_evidence("new", _changed_phone_frames(rival_phones, is_changed & is_rival_speech)),
        }

    def _contest_evidence(self, place: int, rival: Rival | None) -> Evidence:
        if rival is None:
            return _no_rival()
        contest = rival.contest
        gains = contest.gains
        token = self._tokens[place]
        here = slice(max(token.start - contest.frames.start, 0), max(token.end - contest.frames.start, 0))
        price_nats = -sum(word.nats for word in contest.rival_words)
        return {
            "is_found": 1.0,
            "gain": _squashed(gains.sum()),
            "gain_here": _squashed(gains[here].sum()),
            "gain_after_price": _squashed(gains.sum() - price_nats),
            "best_run_gain": _squashed(_best_run(gains)),
            "log_clear_frames": np.log1p(min((gains > CLEAR_GAIN_NATS).sum(), MOST_COUNTED_FRAMES)),
            "price": _squashed(price_nats),
            "lattice_loss": _squashed(rival.sentence.loss_nats),
            "log_own_words": np.log1p(len(contest.own_words)),
            "log_rival_words": np.log1p(len(contest.rival_words)),
            **self._changed_phones_evidence(contest),
        }

    def evidence(self, place: int, open_rival: Rival | None, grammar_rival: Rival | None) -> Evidence:
        """On the token at this place. A feature that is left out is 0."""
        against_open = self._contest_evidence(place, open_rival)
        if open_rival:
            against_open |= self._added_speech_evidence(open_rival.contest)
        evidence = self._of_sentence | self._fit_evidence(place)
        evidence |= {f"rival_{name}": value for name, value in against_open.items()}
        against_grammar = self._contest_evidence(place, grammar_rival)
        evidence |= {f"runner_up_{name}": value for name, value in against_grammar.items()}
        return evidence
