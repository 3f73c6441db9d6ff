"""Odd, long and changing recordings."""

import numpy as np
import pytest
import soundfile

from melmend import FrontEnd, InputError
from melmend.damage import through_codec
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.formats import as_text
from support import call, clean_speech

FAST = ["recognizer.options={maxhmmpf: 3000, maxwpf: 10, fwdflat: false}"]
CALL = call() / 32768
HARDSHIPS = {
    "quiet": CALL / 100,
    "clipped": (CALL / abs(CALL).max() * 3).clip(-1, 1),
    "offset": CALL / 2 + 0.3,
    "silences": np.concatenate([np.zeros(48000), CALL, np.zeros(80000)]),
}


@pytest.mark.parametrize("preset", ["auto", "bandlimit", "sphinx", "prm", "polynomial"])
@pytest.mark.parametrize("samples", [np.zeros(0), np.full(50, 0.1), np.zeros(16000), np.full(9000, 0.5)], ids=len)
def test_next_to_nothing_gives_finite_features(preset, samples):
    front_end = FrontEnd(preset, overrides=FAST)
    features = front_end.features(samples, 16000)
    assert np.isfinite(features).all() and features.shape[1] == 13
    if not samples.any():
        assert front_end.decode(samples, 16000) == []


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_gain_offset_and_silence_wreck_neither_mask_nor_decode(hardship):
    samples = (HARDSHIPS[hardship] * 32767).round().astype(np.int16)
    if hardship != "clipped":  # which really does fill the stop band
        erased = FrontEnd("bandlimit")(samples, 16000).mask.erased.any(axis=0)
        assert erased[21:].all() and not erased[2:18].any()
    auto = FrontEnd("auto", overrides=FAST)
    errors, words = count_errors(as_text(auto.decode(CALL, 16000)), as_text(auto.decode(samples, 16000)))
    assert errors <= words / 3


def test_word_times_are_true_to_a_long_file():
    auto = FrontEnd("auto", overrides=FAST)
    gap = np.random.default_rng(0).normal(0, 1e-4, 16000 * 2)
    alone = {word.text: word.start_s for word in auto.decode(CALL, 16000)}
    starts_s = [word.start_s for word in auto.decode(np.tile(np.r_[CALL, gap], 6), 16000) if word.text == "boxes"]
    period_s = (len(CALL) + len(gap)) / 16000
    assert period_s * 6 > 40
    np.testing.assert_allclose(starts_s, alone["boxes"] + period_s * np.arange(6), atol=0.06)


def test_the_mask_follows_a_change_of_bandwidth():
    host, caller, again = (
        np.concatenate([soundfile.read(path)[0] for path, _ in clean_speech(9)[i : i + 3]]) for i in (0, 3, 6)
    )
    caller = through_codec(caller * 32768, 16000, "ulaw") / 32768
    erased = FrontEnd("bandlimit")(np.concatenate([host, caller, again]), 16000).mask.erased[:, -2]
    first = len(host) // 160
    last = (len(host) + len(caller)) // 160
    assert erased[first + 80 : last - 80].all()
    assert not erased[: first - 80].any() and not erased[last + 80 :].any()


def test_repair_of_an_etsi_profile_moves_its_energy_with_it():
    noisy = CALL + np.random.default_rng(0).normal(0, 0.01, len(CALL))
    plain = FrontEnd("etsi-8k")
    truth = np.maximum(plain.features(CALL, 16000)[:, -1], 10)
    errors = [
        np.abs(f.features(noisy, 16000)[:, -1] - truth).mean()
        for f in (FrontEnd("auto", overrides=["profile=etsi-8k"]), plain)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_a_clean_recording_of_another_length_is_refused():
    with pytest.raises(InputError, match="its clean recording"):
        FrontEnd("oracle-tgi")(CALL, 16000, clean=CALL[:-100])
