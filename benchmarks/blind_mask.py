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


def versions(speech: np.ndarray, rng: np.random.Generator) -> dict[str, tuple[np.ndarray, float]]:
    filtered_hz, resampled_hz, hissing_hz = rng.uniform(2000, 6000, 3)

    def resampled(cutoff_hz: float) -> np.ndarray:
        rate_hz = 2 * cutoff_hz / 0.95  # soxr is 3 dB down at 95% of the Nyquist frequency
        return soxr.resample(soxr.resample(speech, RATE_HZ, rate_hz), rate_hz, RATE_HZ)

    hissing = resampled(hissing_hz)
    return {
        "full-band": (speech, np.inf),
        "Butterworth": (remove_bands(speech, RATE_HZ, [(filtered_hz, np.inf)], 16), filtered_hz),
        "resampled": (resampled(resampled_hz), resampled_hz),
        "with hiss": (hissing + scale_to_snr(rng.normal(size=len(hissing)), hissing, 35), hissing_hz),
    }


def on_the_papers_ground(paths: list[Path]) -> None:
    profile, mask = melmend.Profile.named("etsi-8k"), melmend.Registry().find("mask", "blind-cutoff", "benchmark")()
    sounds = [soxr.resample(*soundfile.read(path), 8000) * 32768 for path in paths]
    for cutoff_hz, bands in {1000: 10, 1500: 13, 2000: 16, 2500: 18}.items():
        filtered = (signal.sosfilt(signal.butter(32, cutoff_hz, fs=8000, output="sos"), x).round() for x in sounds)
        off = np.array([abs(mask.estimate(melmend.analyse(x, profile)).reliable()[0].sum() - bands) for x in filtered])
        print(f"{cutoff_hz} Hz: {100 * np.mean(off <= 1):.1f}% within one band, {100 * np.mean(off == 0):.1f}% exact")


def main() -> None:
    profile, registry, rng = melmend.FrontEnd("sphinx").profile, melmend.Registry(), np.random.default_rng(0)
    masks = {name: registry.find("mask", name, "benchmark")() for name in MASKS}
    hits = defaultdict(list)
    for path in (paths := sorted(Path(sys.argv[1]).glob("*.flac"))[::3]):
        for kind, (samples, cutoff_hz) in versions(soundfile.read(path)[0] * 32768, rng).items():
            utterance, truth = melmend.analyse(samples.round(), profile), profile.band_centres_hz > cutoff_hz
            for name, mask in masks.items():
                wrong_bands = (mask.estimate(utterance).erased[0] != truth).sum()
                hits[name, kind].append(wrong_bands <= (kind != "full-band"))
    for (name, kind), found in sorted(hits.items()):
        print(f"{name:<16}{kind:<13}{100 * np.mean(found):5.1f}% of {len(found)}")
    on_the_papers_ground(paths)


if __name__ == "__main__":
    main()
