"""A small recognizer that reads the mask, for the missing-data methods that work inside the search."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from melmend import AcousticModel, ConfigError, Mask, Profile, Recognizer, Word, read_lines
from melmend_integration.sphinx import model_files
from melmend_integration.sphinx.definition import read_definition

BLOCK_FRAMES = 32  # scored at once, which bounds the memory in use
SILENCE = "SIL"
MIN_TRANSITION_CHANCE = 1e-4
Missing = Literal["marginalise", "impute", "ignore"]


def _cell_log_densities(values: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return -0.5 * ((values - means) ** 2 / variances + np.log(2 * np.pi * variances))


def _log_sum_over_gaussians(log_joints: np.ndarray) -> np.ndarray:
    best = log_joints.max(axis=-1)
    return best + np.log(np.exp(log_joints - best[..., None]).sum(axis=-1))


def state_scores(model: AcousticModel, frames: np.ndarray, mask: Mask, missing: Missing) -> np.ndarray:
    """Returns (frames, states) log likelihoods. Arrays on the way have the axes (frames, states, Gaussians, bands)."""
    from scipy.special import log_ndtr

    # The model has only one stream.
    means = model.means[:, 0]
    variances = model.variances[:, 0]
    log_weights = np.log(model.weights[:, 0])
    if missing == "ignore":
        mask = Mask.from_noise(np.ones(frames.shape))
    reliable = mask.reliable()
    bounded = mask.bounded()

    # A reliable cell adds its density, a bounded one its mass under the observation, and an erased one nothing.
    values = frames[:, None, None].astype(np.float32)
    log_densities = _cell_log_densities(values, means, variances)
    log_joints = log_weights + np.einsum("tskd,td->tsk", log_densities, reliable.astype(np.float32))
    for frame in np.flatnonzero(bounded.any(axis=1)):
        cells = bounded[frame]
        z = (frames[frame, cells] - means[..., cells]) / np.sqrt(variances[..., cells])
        log_joints[frame] += log_ndtr(z).sum(axis=-1)
    marginal_scores = _log_sum_over_gaussians(log_joints)
    if missing != "impute":
        return marginal_scores

    # Each state fills the missing cells with its own expectation, and scores the frame as if it were whole.
    posteriors = np.exp(log_joints - marginal_scores[..., None])
    guesses = np.einsum("tsk,skd->tsd", posteriors, means)[:, :, None]
    guesses = np.where(bounded[:, None, None], np.minimum(guesses, values), guesses)
    filled = np.where(reliable[:, None, None], values, guesses)
    return _log_sum_over_gaussians(log_weights + _cell_log_densities(filled, means, variances).sum(axis=-1))


class TimedWord(NamedTuple):
    word: str
    first_frame: int
    end_frame: int  # the last + 1


@dataclass(frozen=True, eq=False)
class WordLoop:
    """Every pronunciation's states in one row. Any word may follow any other."""

    senones: np.ndarray  # (states,)
    log_stay: np.ndarray  # (states,)
    log_leave: np.ndarray  # (states,)
    first_states: np.ndarray  # (words,)
    last_states: np.ndarray  # (words,)
    words: list[str]  # "" is silence

    def _best_endings(self, scores: np.ndarray, word_penalty: float) -> tuple[list[TimedWord], float]:
        """The Viterbi search. Returns the best word to end at each frame, and the score of the last of them."""
        entry_costs = word_penalty * np.array([word != "" for word in self.words])
        path_scores = np.full(len(self.senones), -np.inf)
        word_starts = np.zeros(len(self.senones), int)  # the frame at which each state's best path entered its word
        ending_score = 0.0
        endings = []
        for frame, frame_scores in enumerate(scores):
            staying = path_scores + self.log_stay
            arriving = np.roll(path_scores + self.log_leave, 1)
            arriving[self.first_states] = ending_score - entry_costs
            arriving_starts = np.roll(word_starts, 1)
            arriving_starts[self.first_states] = frame

            word_starts = np.where(arriving > staying, arriving_starts, word_starts)
            path_scores = np.maximum(arriving, staying) + frame_scores[self.senones]

            leaving = path_scores[self.last_states] + self.log_leave[self.last_states]
            best = int(leaving.argmax())
            ending_score = leaving[best]
            endings.append(TimedWord(self.words[best], int(word_starts[self.last_states[best]]), frame + 1))
        return endings, ending_score

    def best_path(self, scores: np.ndarray, word_penalty: float) -> list[TimedWord]:
        """Takes (frames, senones) log likelihoods, and returns the likeliest words without the silences."""
        endings, final_score = self._best_endings(scores, word_penalty)
        if not np.isfinite(final_score):  # too few frames for any word
            return []
        backwards = []
        end_frame = len(scores)
        while end_frame > 0:
            ending = endings[end_frame - 1]
            if ending.word:
                backwards.append(ending)
            end_frame = ending.first_frame
        return backwards[::-1]


def _read_pronunciations(dictionary: Path, phones: list[str]) -> list[tuple[str, list[str]]]:
    """Each word with its phones, after an entry for silence."""
    pronunciations = [("", [SILENCE])]
    for place, line in read_lines(dictionary):
        entry, *word_phones = line.split()
        if not word_phones or not set(word_phones) <= set(phones):
            raise ConfigError(f"{place}: the model lacks a phone of '{entry}'")
        word = re.sub(r"\(\d+\)$", "", entry)  # a second pronunciation is written word(2)
        pronunciations.append((word, word_phones))
    return pronunciations


def _word_loop(pronunciations: list[tuple[str, list[str]]], phones: list[str], transitions: np.ndarray) -> WordLoop:
    states_per_phone = transitions.shape[1]
    senones: list[int] = []
    first_states = []
    last_states = []
    for _, word_phones in pronunciations:
        first_states.append(len(senones))
        for phone in word_phones:
            first_senone = phones.index(phone) * states_per_phone
            senones += range(first_senone, first_senone + states_per_phone)
        last_states.append(len(senones) - 1)

    phone_numbers, state_numbers = np.divmod(senones, states_per_phone)
    stay = transitions[phone_numbers, state_numbers, state_numbers]
    stay = stay.clip(MIN_TRANSITION_CHANCE, 1 - MIN_TRANSITION_CHANCE)
    return WordLoop(
        senones=np.array(senones),
        log_stay=np.log(stay),
        log_leave=np.log1p(-stay),
        first_states=np.array(first_states),
        last_states=np.array(last_states),
        words=[word for word, _ in pronunciations],
    )


@lru_cache(maxsize=4)
def _load(folder: Path, dictionary: Path) -> tuple[AcousticModel, WordLoop]:
    model = model_files.read_acoustic_model(folder)
    phones = read_definition(folder).phones
    transitions = model_files.read_transitions(folder)
    codebooks, streams = model.means.shape[:2]
    states = len(phones) * transitions.shape[1]
    if codebooks != states or streams != 1 or SILENCE not in phones:
        raise ConfigError(f"{folder}: masked-hmm needs a continuous model of phones without context, with {SILENCE}")
    return model, _word_loop(_read_pronunciations(dictionary, phones), phones, transitions)


class MaskedHmm(Recognizer):
    """A loop of words over a small Sphinx model of log-mel frames, which passes over or imputes the missing cells."""

    name = "masked-hmm"
    paper = "Cooke, Green, Josifovski and Vizinho 2001"

    hmm: Path | None = Field(None, description="A continuous model of phones without context, trained on this profile")
    dictionary: Path | None = None
    missing: Missing = Field(
        "marginalise", description="Integrate them out, give each state its own guess, or trust them"
    )
    word_penalty: float = Field(30.0, description="In nats, against inserted words")

    def _model(self) -> tuple[AcousticModel, WordLoop]:
        if self.hmm is None or self.dictionary is None:
            raise ConfigError("masked-hmm needs --hmm and --dict; benchmarks/small_recognizer.py trains a model")
        return _load(self.hmm, self.dictionary)

    def check(self, profile: Profile) -> None:
        has_extras = profile.energy != "none" or profile.c0 != "none" or bool(profile.delta_windows)
        if profile.output != "fbank" or has_extras or self._model_bands() != profile.bands:
            raise ConfigError("masked-hmm needs `output: fbank` with no energy or deltas, and a model of as many bands")

    def _model_bands(self) -> int:
        model, _ = self._model()
        return model.means.shape[-1]

    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        all_reliable = Mask.from_noise(np.ones(features.shape))
        return self.decode_with_mask(features, all_reliable, frames_per_s)

    def decode_with_mask(self, features: np.ndarray, mask: Mask, frames_per_s: float) -> list[Word]:
        model, loop = self._model()
        if not len(features):
            return []
        scores = []
        for start in range(0, len(features), BLOCK_FRAMES):
            block = slice(start, start + BLOCK_FRAMES)
            block_mask = Mask(mask.reliability[block], mask.erased[block])
            scores.append(state_scores(model, features[block], block_mask, self.missing))
        path = loop.best_path(np.concatenate(scores), self.word_penalty)
        return [Word(word, first / frames_per_s, end / frames_per_s) for word, first, end in path]
