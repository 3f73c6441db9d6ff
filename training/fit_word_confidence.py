"""Fits the confidence of aligned words: fit_word_confidence.py SPEECH DATA_DIR

SPEECH is what gather_speech.py made, and DATA_DIR has noise-train, events-train and rooms-train. Only the speakers
that the networks held out are used. It prints how the result does on speakers left out of the fit in turn, and
rewrites confidence.json. Needs scikit-learn.
"""

import json
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from confidence_material import RATE_HZ, Clip, Damage, Phrase, new_aligner, print_calibration, read, real_clips
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict

from melmend import FrontEnd
from melmend_integration.sphinx.viterbi import confidence
from melmend_plugins.network.training.speech_store import is_held_out

EDITED_SHARE = 0.1  # of a transcript's words
EDITED_COPIES = 3
WRONG_WORD_WEIGHT = 2.0  # most wrong words get no time, and so never reach the fit
LONG_WORD_PHONES = 3
FOLDS = 5


class Case(NamedTuple):
    """One word that was offered to the search."""

    kind: str
    is_right: bool
    speaker: str
    evidence: confidence.Evidence | None  # None if it was not found
    is_long: bool = False


def fit(cases: list[Case], wrong_weight: float = 1.0) -> tuple[dict[str, float], np.ndarray]:
    """Each feature's weight, and each case's chance by a fit without its speaker."""
    names = list(cases[0].evidence)
    rows = [[case.evidence[name] for name in names] for case in cases]
    is_right = np.array([case.is_right for case in cases])
    case_weights = np.where(is_right, 1.0, wrong_weight)
    model = LogisticRegression(C=1.0, fit_intercept=False, max_iter=5000)
    chances = cross_val_predict(
        model,
        rows,
        is_right,
        groups=[zlib.crc32(case.speaker.encode()) for case in cases],
        cv=GroupKFold(FOLDS),
        method="predict_proba",
        params={"sample_weight": case_weights},
    )[:, 1]
    print_calibration(chances, is_right, case_weights)
    weights = model.fit(rows, is_right, case_weights).coef_[0].round(4).tolist()
    return dict(zip(names, weights, strict=True)), chances


def edited(words: Phrase, vocabulary: list[str], rng: np.random.Generator) -> list[tuple[str, bool]]:
    """A transcript with faults. Each word comes with whether it was spoken."""
    result = []
    for word in words:
        edit = rng.choice(["replace", "insert", "delete"]) if rng.random() < EDITED_SHARE else ""
        other = vocabulary[rng.integers(len(vocabulary))]
        if edit in ("replace", "insert") and other != word:
            result.append((other, False))
        if edit in ("", "insert"):
            result.append((word, True))
    return result


def word_cases(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> Iterator[Case]:
    """Each clip is aligned with edited transcripts, and with that of the clip nearest in length."""
    aligner = new_aligner()
    front_end = FrontEnd(overrides=["reconstructor.result=neutral"])
    clips = sorted((clip for clip in clips if len(clip.words) > 2), key=lambda clip: len(read(clip.path)))
    neighbours = [*clips[1:], clips[-2]]
    vocabulary = [word for clip in clips for word in clip.words]
    for clip, neighbour in zip(clips * 2, neighbours * 2, strict=True):
        scored = list(aligner.scores(front_end.features(harm(read(clip.path), rng), RATE_HZ)))
        texts = [("edited", edited(clip.words, vocabulary, rng)) for _ in range(EDITED_COPIES)]
        if neighbour.words != clip.words:
            texts.append(("swapped", [(word, False) for word in neighbour.words]))
        for kind, text in texts:
            if not text:
                continue
            _, spoken = aligner.search(scored, [[[word]] for word, _ in text])
            evidence = confidence.word_evidence([[word.segment for word in form] for form in spoken])
            for place, (word, is_right) in enumerate(text):
                phones = aligner.lexicon.pronunciations(aligner.lexicon.entry(word))[0]
                yield Case(kind, is_right, clip.speaker, evidence.get(place), len(phones) >= LONG_WORD_PHONES)


def fit_words(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> dict[str, float]:
    cases = list(word_cases(clips, harm, rng))
    found = [case for case in cases if case.evidence]
    weights, chances = fit(found, WRONG_WORD_WEIGHT)
    flags = [(case, chance < 0.5) for case, chance in zip(found, chances, strict=True)]
    flags += [(case, True) for case in cases if not case.evidence]
    groups = {
        "right words": lambda case: case.is_right,
        "wrong words of three phones": lambda case: case.kind == "edited" and not case.is_right and case.is_long,
        "swapped words": lambda case: case.kind == "swapped",
    }
    for name, belongs in groups.items():
        print(f"  {name} flagged: {np.mean([is_flagged for case, is_flagged in flags if belongs(case)]):.1%}")
    return weights


def main(speech: Path, data: Path) -> None:
    weights = fit_words(real_clips(speech, is_held_out), Damage(data), np.random.default_rng(0))
    confidence.WEIGHTS_FILE.write_text(json.dumps(weights, indent=2) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
