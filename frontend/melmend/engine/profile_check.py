"""The contract that a family of profiles must meet. `melmend.testing.check_method` calls this for a profile."""

import json
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from melmend.base.errors import MelmendError, one_line, where_raised
from melmend.config.resolved import TYPICAL_RATE_HZ
from melmend.features.analysis import Analyser, analyse
from melmend.features.assembly import Assembler
from melmend.features.cepstral_stage import CepstralStage
from melmend.features.profile import Profile

LOUDNESS = 3000.0  # of the test signals, at 16-bit scale
TOLERANCE = 1e-5
GAIN_DB = 20.0
GAIN_TOLERANCE_DB = 1.0


def _signals(profile: Profile) -> Iterator[tuple[str, np.ndarray]]:
    noise = np.random.default_rng(0).normal(0, LOUDNESS, profile.rate_hz // 2 + 3 * profile.frame_samples)
    yield "noise", noise.astype(np.float32)
    yield "silent", np.zeros(3 * profile.frame_samples, np.float32)
    yield "one-frame", noise[: profile.frame_samples].astype(np.float32)
    yield "shorter than a frame", noise[: profile.frame_samples // 2].astype(np.float32)
    yield "empty", np.zeros(0, np.float32)


def _features(profile: Profile, samples: np.ndarray, cuts: list[int]) -> np.ndarray:
    """Of the samples as a stream that is cut at those places."""
    analyse_block = Analyser(profile)
    to_statics = CepstralStage(profile)
    assemble = Assembler(profile)
    spans = list(pairwise([0, *cuts, len(samples)]))
    blocks = []
    for number, (start, end) in enumerate(spans, 1):
        last = number == len(spans)
        frames = analyse_block(samples[start:end], last)
        blocks.append(assemble(to_statics(frames.log_mel), frames.log_energy, last))
    return np.concatenate(blocks)


def _fault_on(profile: Profile, samples: np.ndarray) -> str | None:
    features = _features(profile, samples, [])
    if features.shape[1] != profile.columns:
        return f"gave {features.shape[1]} columns, but its `columns` is {profile.columns}"
    if not np.isfinite(features).all():
        return "gave NaN or infinity"
    if not np.array_equal(features, _features(profile, samples, [])):
        return "gave two different results"
    every_shift = list(range(0, len(samples), profile.shift_samples))
    uneven = sorted(np.random.default_rng(1).integers(len(samples) + 1, size=6).tolist())
    for cuts in (every_shift, uneven, [len(samples)]):
        streamed = _features(profile, samples, cuts)
        if streamed.shape != features.shape or not np.allclose(streamed, features, TOLERANCE, TOLERANCE):
            return f"gave another result as a stream of {len(cuts) + 1} chunks"
    return None


def _fault_in_description(profile: Profile) -> str | None:
    """Repair and the workers rely on what a profile says about itself."""
    keys = json.loads(json.dumps(profile.model_dump(mode="json")))
    if type(profile)(**keys) != profile:
        return "is not the same once its keys are written out and read back"
    if (np.diff(profile.band_centres_hz) < 0).any():
        return "has bands that are not in rising order"

    bins_hz = profile.bin_frequencies_hz
    peaks_hz = bins_hz[profile.filterbank.argmax(axis=0)]
    edges_hz = profile.band_edges_hz
    is_astray = (peaks_hz < edges_hz[:-2] - bins_hz[1]) | (peaks_hz > edges_hz[2:] + bins_hz[1])
    if (is_astray & profile.filterbank.any(axis=0)).any():
        return "has filters that peak outside their `band_edges_hz`: override `make_band_edges_hz` too"

    _, noise = next(_signals(profile))
    quiet = analyse(noise / 10 ** (GAIN_DB / 20), profile).log_mel[:3]
    loud = analyse(noise, profile).log_mel[:3]
    gain_db = np.median(loud - quiet) / profile.nats_per_db
    if abs(gain_db - GAIN_DB) > GAIN_TOLERANCE_DB:
        return f"shows a gain of {GAIN_DB:g} dB as {gain_db:.1f} dB: its log floor or offset is not at 16-bit scale"
    return None


def check_profile(profile: Profile) -> None:
    """Raises AssertionError, naming the case, unless the profile meets the contract."""
    subject = f"profile '{profile.name}'"
    try:
        profile = profile.at_rate(TYPICAL_RATE_HZ)
        for case, samples in _signals(profile):
            cause = _fault_on(profile, samples)
            if cause:
                raise AssertionError(f"on {case} input, {subject} {cause}")
        cause = _fault_in_description(profile)
    except (MelmendError, ArithmeticError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise AssertionError(f"{subject} failed: {one_line(error)}{where_raised(error)}") from error
    if cause:
        raise AssertionError(f"{subject} {cause}")
