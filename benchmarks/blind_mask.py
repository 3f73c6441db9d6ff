"""How often the band masks find a low-pass cutoff to within one band: blind_mask.py SPEECH_DIR

Every third utterance is tried as it is and at three random cutoffs from 2 to 6 kHz: through the paper's Butterworth
filter of order 32, through resampling, and through resampling with hiss 35 dB under the speech.
Then `blind-cutoff` is tried on the paper's own ground, against the paper's oracle masks.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

import melmend
from melmend.damage import remove_bands, scale_to_snr

MASKS = ("blind-bands", "blind-cutoff", "trained-cutoff", "learned")
RATE_HZ = 16000
FULL_SCALE = 32768
CUTOFF_RANGE_HZ = (2000, 6000)
FILTER_ORDER = 32
HISS_SNR_DB = 35
PAPERS_BANDS_BY_CUTOFF_HZ = {1000: 10, 1500: 13, 2000: 16, 2500: 18}


def versions(speech: np.ndarray, rng: np.random.Generator) -> dict[str, tuple[np.ndarray, float]]:
    filtered_hz, resampled_hz, hissing_hz = rng.uniform(*CUTOFF_RANGE_HZ, size=3)

    def resampled(cutoff_hz: float) -> np.ndarray:
        rate_hz = 2 * cutoff_hz / 0.95  # soxr is 3 dB down at 95% of the Nyquist frequency
        return soxr.resample(soxr.resample(speech, RATE_HZ, rate_hz), rate_hz, RATE_HZ)

    filtered = remove_bands(speech, RATE_HZ, [(filtered_hz, np.inf)], FILTER_ORDER // 2)  # it filters both ways
    hissing = resampled(hissing_hz)
    hiss = scale_to_snr(rng.normal(size=len(hissing)), hissing, HISS_SNR_DB)
    return {
        "full-band": (speech, np.inf),
        "Butterworth": (filtered, filtered_hz),
        "resampled": (resampled(resampled_hz), resampled_hz),
        "with hiss": (hissing + hiss, hissing_hz),
    }


def on_the_papers_ground(paths: list[Path]) -> None:
    profile = melmend.Profile.named("etsi-8k")
    mask = melmend.Registry().find("mask", "blind-cutoff", "benchmark")()
    sounds = [soxr.resample(*soundfile.read(path), profile.rate_hz) * FULL_SCALE for path in paths]
    for cutoff_hz, true_bands in PAPERS_BANDS_BY_CUTOFF_HZ.items():
        low_pass = signal.butter(FILTER_ORDER, cutoff_hz, fs=profile.rate_hz, output="sos")
        kept_bands = []
        for sound in sounds:
            filtered = signal.sosfilt(low_pass, sound).round()
            reliable = mask.estimate(melmend.analyse(filtered, profile)).reliable()
            kept_bands.append(reliable[0].sum())
        bands_off = np.abs(np.array(kept_bands) - true_bands)
        print(f"{cutoff_hz} Hz: {np.mean(bands_off <= 1):.1%} within one band, {np.mean(bands_off == 0):.1%} exact")


def main() -> None:
    profile = melmend.FrontEnd("sphinx").profile
    registry = melmend.Registry()
    rng = np.random.default_rng(0)
    masks = {name: registry.find("mask", name, "benchmark")() for name in MASKS}
    paths = sorted(Path(sys.argv[1]).glob("*.flac"))
    hits = defaultdict(list)
    for path in paths[::3]:
        speech, _ = soundfile.read(path)
        for kind, (samples, cutoff_hz) in versions(speech * FULL_SCALE, rng).items():
            utterance = melmend.analyse(samples.round(), profile)
            is_cut_off = profile.band_centres_hz > cutoff_hz
            allowed_bands = 0 if kind == "full-band" else 1
            for name, mask in masks.items():
                wrong_bands = (mask.estimate(utterance).erased[0] != is_cut_off).sum()
                hits[name, kind].append(wrong_bands <= allowed_bands)
    for (name, kind), found in sorted(hits.items()):
        print(f"{name:<16}{kind:<13}{100 * np.mean(found):5.1f}% of {len(found)}")
    on_the_papers_ground(paths)


if __name__ == "__main__":
    main()
