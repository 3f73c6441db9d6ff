"""How well each mask's score tells reliable cells from unreliable ones: the first claim of Kim and Hansen 2011."""

import json
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from scipy.io import wavfile
from scipy.stats import rankdata

import melmend
from comparison.equal_share import Judge, suspicion, truly_reliable
from comparison.material import Material

DAMAGE = "5 dB"  # as in the paper's figures 4 to 6
RATE_HZ = 8000
SPEECH_RANGE_DB = 25  # a clean frame this near the utterance's loudest holds speech
JUDGES = get_args(Judge)
JUDGE_LABELS = {"prm": "PRM", "subtraction": "subtraction"}


def area_under_roc(suspicions: np.ndarray, reliable: np.ndarray) -> float:
    """The chance that an unreliable cell is suspected more than a reliable one."""
    ranks = rankdata(suspicions)
    unreliable_count = (~reliable).sum()
    pairs_in_order = ranks[~reliable].sum() - unreliable_count * (unreliable_count + 1) / 2
    return float(pairs_in_order / (unreliable_count * reliable.sum()))


def _analysed(path: Path) -> melmend.Utterance:
    _, samples = wavfile.read(path)
    return melmend.analyse(samples.astype(float), melmend.Profile.named("etsi-8k"))


def _holds_speech(clean: melmend.Utterance) -> np.ndarray:
    """For each cell, whether its frame does."""
    profile = clean.profile
    log_powers = np.logaddexp.reduce(profile.to_log_power(clean.log_mel), axis=1)
    levels_db = profile.from_log_power(log_powers) / profile.nats_per_db
    is_speech = levels_db > levels_db.max() - SPEECH_RANGE_DB
    return np.broadcast_to(is_speech[:, None], clean.log_mel.shape)


def _cells_by_noise(material: Material) -> list[np.ndarray]:
    """For each noise, (columns, cells): whether each is reliable, whether it is speech, and the suspicions."""
    speech = material.speech
    noisy_folder = speech.folder("test", DAMAGE, RATE_HZ)
    clean_folder = speech.folder("test", "clean", RATE_HZ)
    by_noise = [[] for _ in speech.noise_names()]
    for number, key in enumerate(melmend.read_table(noisy_folder / "text")):
        clean = _analysed(clean_folder / f"{key}.wav")
        noisy = replace(_analysed(noisy_folder / f"{key}.wav"), clean=clean.log_mel)
        columns = [truly_reliable(noisy), _holds_speech(clean)]
        columns += [suspicion(judge, noisy, material.fitted("prm")) for judge in JUDGES]
        by_noise[speech.noise_number(number, draw=0)].append([column.ravel() for column in columns])
    return [np.concatenate(utterances, axis=1) for utterances in by_noise]


def separations(material: Material) -> dict[str, list[float]]:
    """By row name, the area under the ROC curve in each noise."""

    def make(path: Path) -> None:
        rows = {}
        for reliable, is_speech, *suspicions in _cells_by_noise(material):
            for frames, chosen in (("all frames", slice(None)), ("speech frames", is_speech > 0)):
                for judge, values in zip(JUDGES, suspicions, strict=True):
                    area = area_under_roc(values[chosen], reliable[chosen] > 0)
                    rows.setdefault(f"{JUDGE_LABELS[judge]}, {frames}", []).append(area)
        path.write_text(json.dumps(rows))

    return json.loads(material.made("cells/separation.json", make).read_text())
