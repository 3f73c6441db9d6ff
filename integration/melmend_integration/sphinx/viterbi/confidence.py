"""The chance that an aligned word, or a command, is what was said.

Each is a logistic regression. The evidence is a dict of named features, and `confidence.json` has a weight under each
name. `training/fit_confidence.py` sets the weights.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from melmend_integration.sphinx.viterbi.fitting import BestPath, Segment

WEIGHTS_FILE = Path(__file__).with_suffix(".json")
NEIGHBOURS = 6  # on each side
MOST_COUNTED_PHONES = 30
MOST_COUNTED_FRAMES = 200
SHORTEST_PHONE_FRAMES = 3  # one for each state; a phone that was not spoken is squeezed to this
SPEECH_OVER_SILENCE_NATS = 3.0  # a frame that fits phones so much better than silence is speech
MOST_LOUDNESS_NATS = 6
SHORT_WORD_ALLOWANCE_NATS = 4  # shared among a word's phones: few phones fit badly by chance more often
# Sums over frames grow without bound, so they count on a log scale beyond these.
GAIN_SCALE_NATS = 10
UNEXPLAINED_SCALE_NATS = 20
LEAST_SPEECH_NATS = 10  # added to all speech, so that a share of almost none is small
Evidence = dict[str, float]


def _phone_means(word: Segment, by_frame: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_frame, word.edges[:-1] - word.edges[0]) / np.diff(word.edges)


def _phone_evidence(words: Sequence[Segment]) -> Evidence:
    """How well the phones of one or more words in a row fit. Each phone counts the same, however long it is."""
    over_loop = np.concatenate([_phone_means(word, word.over_loop) for word in words])
    under_best = np.concatenate([_phone_means(word, word.under_best) for word in words])
    over_average = np.concatenate([_phone_means(word, word.over_average) for word in words])
    phone_frames = np.concatenate([np.diff(word.edges) for word in words])
    log_phones = np.log(min(len(phone_frames), MOST_COUNTED_PHONES))
    means = {
        "over_loop": over_loop.mean(),
        "under_best": under_best.mean(),
        "over_average": over_average.mean(),
        "squeezed_share": float((phone_frames <= SHORTEST_PHONE_FRAMES).mean()),
    }
    return {
        "bias": 1,
        "log_phones": log_phones,
        **means,
        # More phones make the same fit surer.
        **{f"{name}_times_log_phones": log_phones * mean for name, mean in means.items()},
        "worst_phone_over_loop": over_loop.min(),
        "log_longest_phone_frames": np.log(phone_frames.max()),
    }


def word_evidence(forms: Sequence[Sequence[Segment]]) -> dict[int, Evidence]:
    """By the place of each form that was found. One that fits among many that do not is likely to fit by chance."""
    is_found = np.array([bool(words) for words in forms], float)
    own = {place: _phone_evidence(words) for place, words in enumerate(forms) if words}
    evidence = {}
    for place in own:
        nearby = range(max(0, place - NEIGHBOURS), min(len(forms), place + NEIGHBOURS + 1))
        found_nearby = [own[other] for other in nearby if other in own]
        evidence[place] = own[place] | {
            "nearby_over_loop": float(np.mean([other["over_loop"] for other in found_nearby])),
            "nearby_under_best": float(np.mean([other["under_best"] for other in found_nearby])),
            "nearby_found_share": len(found_nearby) / len(nearby),
            "adjacent_found_share": is_found[max(0, place - 1) : place + 2].mean(),
            "overall_found_share": is_found.mean(),
        }
    return evidence


def _worst_word_evidence(path: BestPath, phone_counts: np.ndarray) -> Evidence:
    """One wrong word makes another command, most often at an end. A word's gain is its total over the phone loop."""
    gains = np.array([word.over_loop.sum() for word in path.words])
    over_average = np.array([_phone_means(word, word.over_average).mean() for word in path.words])
    loudness = np.array([min(path.loop_over_silence[word.frames].mean(), MOST_LOUDNESS_NATS) for word in path.words])
    return {
        "worst_word_gain": np.arcsinh(gains.min() / GAIN_SCALE_NATS),
        "total_gain": np.arcsinh(gains.sum() / GAIN_SCALE_NATS),
        "total_loss": np.arcsinh(np.minimum(gains, 0).sum() / GAIN_SCALE_NATS),
        "worst_word_over_average": (over_average + SHORT_WORD_ALLOWANCE_NATS / phone_counts).min(),
        "first_word_over_average": over_average[0],
        "last_word_over_average": over_average[-1],
        "quietest_word_loudness": loudness.min(),
        "last_word_loudness": loudness[-1],
        "mean_word_loudness": loudness.mean(),
    }


def _skipping_evidence(phone_counts: np.ndarray, is_skipped: np.ndarray) -> Evidence:
    skipped_phones = phone_counts * is_skipped
    return {
        "log_skipped_phones": np.log1p(skipped_phones.sum()),
        "skipped_phone_share": skipped_phones.sum() / phone_counts.sum(),
        "log_skipped_first_word_phones": np.log1p(skipped_phones[0]),
        "log_skipped_last_word_phones": np.log1p(skipped_phones[-1]),
    }


def _unexplained_speech_evidence(path: BestPath) -> Evidence:
    is_in_a_word = np.zeros(len(path.loop_over_silence), bool)
    for word in path.words:
        is_in_a_word[word.frames] = True
    speech_nats = np.maximum(path.loop_over_silence - SPEECH_OVER_SILENCE_NATS, 0)
    unexplained_nats = speech_nats[~is_in_a_word].sum()
    unexplained_share = unexplained_nats / (speech_nats.sum() + LEAST_SPEECH_NATS)
    return {
        "unexplained_speech_share": unexplained_share,
        "root_unexplained_speech_share": unexplained_share**0.5,
        "log_unexplained_speech": np.log1p(unexplained_nats / UNEXPLAINED_SCALE_NATS),
        "log_word_frames": np.log(min(is_in_a_word.sum(), MOST_COUNTED_FRAMES)),
    }


def command_evidence(path: BestPath, is_skipped: np.ndarray) -> Evidence:
    """`path` has every word. `is_skipped` says which of them a search passes over when it may."""
    phone_counts = np.array([len(word.edges) - 1 for word in path.words])
    return (
        _phone_evidence(path.words)
        | _worst_word_evidence(path, phone_counts)
        | _skipping_evidence(phone_counts, is_skipped)
        | _unexplained_speech_evidence(path)
    )


@cache
def _weights() -> dict[str, dict[str, float]]:
    return json.loads(WEIGHTS_FILE.read_text("ascii"))


def chance(kind: str, evidence: Evidence) -> float:
    """`kind` is "word" or "command"."""
    log_odds = sum(weight * float(evidence[name]) for name, weight in _weights()[kind].items())
    return float(0.5 + 0.5 * np.tanh(0.5 * log_odds))  # the logistic function, in a form that cannot overflow
