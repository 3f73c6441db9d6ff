"""Fits the check of proposed keywords: fit_keyword_confidence.py SPEECH SYNTHETIC DATA_DIR WORK_DIR

The arguments are those of fit_command_confidence.py. A batch of recordings each give one phrase, and a `Transcriber`
listens for all those phrases in all of them. A network learns which of its proposals were said. Its odds are then
shifted so that the default threshold leaves FALSE_ALARMS_AN_HOUR for a phrase, on batches left out of the fit.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from command_trials import PAUSE_RANGE_S, damaged
from confidence_material import RATE_HZ, Clip, Damage, clips_in, kept_in, new_aligner, read, real_clips
from scipy.special import logit
from token_network import UNKNOWN, Example, TokenNetwork

from melmend import Frames, FrontEnd, Word
from melmend_integration.sphinx.judging.judge import Judge
from melmend_integration.sphinx.judging.rival_words import RivalOptions
from melmend_integration.sphinx.recognizer import PocketSphinx
from melmend_integration.sphinx.viterbi.confidence import Evidence

FALSE_ALARMS_AN_HOUR = 1.5  # in speech that never stops; what the live search has by itself in a noisy room
BATCHES = 72
CLIPS_IN_A_BATCH = 20
PRESETS = ("auto", "best")
SYNTHETIC_SHARE = 0.25
ROOM_SHARE = 0.5
SNRS_DB = (5, 10, 10, 10, 15, 20, 45)
PHONE_COUNTS = range(6, 13)
MOST_PHRASE_WORDS = 3
MOST_CLIP_WORDS = 20
# A wake phrase mostly follows a pause, and often has one after it. Other recordings keep the speech round the phrase.
CUT_BEFORE_SHARE = 0.7
CUT_AFTER_SHARE = 0.6
CUT_MARGIN_S = 0.02
FOLDS = 3
FRAMES_PER_S = 100
SECONDS_AN_HOUR = 3600


class Search(NamedTuple):
    """One phrase in one recording."""

    batch: int
    preset: str
    is_said: bool
    length_s: float
    proposals: list[list[Evidence]]  # the evidence on each word of each


class _Eavesdropper(PocketSphinx):
    """Keeps what it is asked to check, and confirms nothing."""

    name = "eavesdropper"
    asked: ClassVar[list[tuple[Word, Frames]]] = []

    def check_keyword(self, proposal: Word, frames: Frames, frames_per_s: float) -> None:
        self.asked.append((proposal, frames))


class Batches:
    def __init__(self, speech: Path, synthetic: Path, data: Path) -> None:
        self._aligner = new_aligner()
        self._judge = Judge(self._aligner, RivalOptions())
        self._damage = Damage(data, ROOM_SHARE, SNRS_DB)
        self._real = [clip for clip in real_clips(speech, lambda _: True) if self._phrase_places(clip)]
        self._synthetic = [clip for clip in clips_in(synthetic) if self._phrase_places(clip)]
        self._front_ends = {preset: FrontEnd(preset) for preset in PRESETS}

    def _phrase_places(self, clip: Clip) -> list[slice]:
        """The runs of words that could be a keyword. None starts or ends with a word as slight as "a" or "of"."""
        lexicon = self._aligner.lexicon
        if len(clip.words) > MOST_CLIP_WORDS or any(lexicon.spelling(word) != word for word in clip.words):
            return []
        phone_counts = [len(lexicon.pronunciations(word)[0]) for word in clip.words]
        places = []
        for start in range(len(clip.words)):
            for end in range(start + 1, min(start + MOST_PHRASE_WORDS, len(clip.words)) + 1):
                counts = phone_counts[start:end]
                if sum(counts) in PHONE_COUNTS and min(counts[0], counts[-1]) > 2:
                    places.append(slice(start, end))
        return places

    def _phrase_and_speech(self, rng: np.random.Generator) -> tuple[str, str, np.ndarray]:
        """A phrase, all that is said, and the samples."""
        clips = self._synthetic if rng.random() < SYNTHETIC_SHARE else self._real
        clip = clips[rng.integers(len(clips))]
        places = self._phrase_places(clip)
        # Of two draws the one with fewer words, as keywords are mostly single words.
        place = min((places[n] for n in rng.integers(len(places), size=2)), key=lambda run: run.stop - run.start)
        samples = read(clip.path)
        features = self._front_ends["auto"].features(samples.clip(-32768, 32767).astype(np.int16), RATE_HZ)
        timed = self._aligner.time_words(features, clip.words, FRAMES_PER_S)
        said = clip.words
        if timed and rng.random() < CUT_BEFORE_SHARE:
            cuts_after = rng.random() < CUT_AFTER_SHARE
            start = max(0, round((timed[place.start].start_s - CUT_MARGIN_S) * RATE_HZ))
            end = round((timed[place.stop - 1].end_s + CUT_MARGIN_S) * RATE_HZ) if cuts_after else None
            samples = samples[start:end]
            said = clip.words[place] if cuts_after else clip.words[place.start :]
        return " ".join(clip.words[place]), " ".join(said), samples

    def searches(self, batch: int) -> Iterator[Search]:
        rng = np.random.default_rng(batch)
        preset = PRESETS[batch % len(PRESETS)]
        recordings = [self._phrase_and_speech(rng) for _ in range(CLIPS_IN_A_BATCH)]
        phrases = sorted({phrase for phrase, _, _ in recordings})
        transcriber = self._front_ends[preset].transcriber(recognizer=_Eavesdropper(keywords=tuple(phrases)))
        for own_phrase, said, speech in recordings:
            _Eavesdropper.asked.clear()
            transcriber.start(RATE_HZ, partials=False)
            transcriber.feed(damaged(speech, self._damage, self._real, rng, PAUSE_RANGE_S[1]))
            transcriber.close()
            for phrase in phrases:
                if phrase != own_phrase and phrase in said:
                    continue
                asked = [frames for proposal, frames in _Eavesdropper.asked if proposal.text == phrase]
                trials = [self._judge.keyword_trial(phrase, frames) for frames in asked]
                proposals = [evidence for _, evidence in trials if evidence]
                yield Search(batch, preset, phrase == own_phrase, len(speech) / RATE_HZ, proposals)


def examples_of(searches: list[Search]) -> list[Example]:
    """Where the phrase was said, only the proposal that fits best counts: the others may lie elsewhere."""

    def misfit(evidence: list[Evidence]) -> float:
        return evidence[0]["sentence_under_best"]

    examples = []
    for search in searches:
        proposals = search.proposals
        if search.is_said:
            proposals = sorted(proposals, key=misfit)[:1]
        examples += [Example(evidence, [UNKNOWN] * len(evidence), search.is_said, 1.0) for evidence in proposals]
    return examples


def held_out_confidences(searches: list[Search]) -> np.ndarray:
    """For each search, its best proposal's."""
    confidences = np.zeros(len(searches))
    for fold in range(FOLDS):
        network = TokenNetwork(examples_of([each for each in searches if each.batch % FOLDS != fold]))
        for number, search in enumerate(searches):
            if search.batch % FOLDS == fold and search.proposals:
                confidences[number] = max(network.chances(evidence).prod() for evidence in search.proposals)
    return confidences


def fit(searches: list[Search]) -> None:
    confidences = held_out_confidences(searches)
    is_said = np.array([search.is_said for search in searches])
    presets = np.array([search.preset for search in searches])
    hours = np.array([search.length_s for search in searches]) / SECONDS_AN_HOUR
    allowed_count = round(FALSE_ALARMS_AN_HOUR * hours[~is_said].sum())
    threshold = np.sort(confidences[~is_said])[-allowed_count - 1]
    print(f"{hours[~is_said].sum():.1f} hours without the phrase, threshold {threshold:.2f}")
    for preset in PRESETS:
        said = confidences[is_said & (presets == preset)]
        is_other = ~is_said & (presets == preset)
        false_alarms = (confidences[is_other] > threshold).sum() / hours[is_other].sum()
        print(f"  {preset}: {(said == 0).mean():.1%} not proposed, {(said <= threshold).mean():.1%} missed, ", end="")
        print(f"{false_alarms:.2f} false alarms an hour")
    TokenNetwork(examples_of(searches)).save("keyword", -logit(threshold))


def main(speech: Path, synthetic: Path, data: Path, work: Path) -> None:
    searches = kept_in(work, BATCHES, Batches(speech, synthetic, data).searches, numbers_per_file=2)
    fit(searches)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
