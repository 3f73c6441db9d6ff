"""How far melmend's Kaldi features lie from those of Kaldi's own programs: kaldi_features.py SPEECH_DIR

SPEECH_DIR holds 16 kHz FLAC files, of which twenty are used. Kaldi's programs must be on the PATH.
Each line gives the largest difference over all frames, with dither off. The exit status is 1 if one is over 2e-3.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import kaldi_native_io
import numpy as np
import soundfile
import soxr

from melmend.cli import main as melmend

RECORDINGS = 20
TOLERANCE = 2e-3
WARP_RANGE = (0.85, 1.15)
WINDOWS = ("hamming", "hanning", "sine", "rectangular", "blackman")
OF_BOTH = [
    "",
    "--snip-edges=false",
    *(f"--window-type={window}" for window in WINDOWS),
    "--window-type=blackman --blackman-coeff=0.4",
    "--low-freq=40 --high-freq=-200",
    "--use-energy=true --raw-energy=false --energy-floor=1e5",
    "--use-energy=true --htk-compat=true",
    "--use-energy=false --htk-compat=true",
    "--use-energy=true --subtract-mean=true",
    "--vtln-warp=0.88",
    "--vtln-warp=1.15 --vtln-low=200 --vtln-high=6000",
    "--round-to-power-of-two=false",
    "--round-to-power-of-two=false --sample-frequency=8000 --frame-length=20.3",
    "--vtln-map=ark:DATA/utterance-warps",
    "--min-duration=1.5",
    "--remove-dc-offset=false --preemphasis-coefficient=0",
    "--frame-length=20.1 --frame-shift=7.7 --snip-edges=false",
    "--sample-frequency=8000",
    "--sample-frequency=22050 --snip-edges=false",
]
CASES = {
    "mfcc": [
        *OF_BOTH,
        "--vtln-map=ark:DATA/speaker-warps --utt2spk=ark:DATA/speakers",  # compute-fbank-feats refuses this pair
        "--cepstral-lifter=0",
        "--cepstral-lifter=15.5 --num-ceps=20",
        "--use-energy=false --num-mel-bins=40 --num-ceps=40 --high-freq=-400",
    ],
    "fbank": [
        *OF_BOTH,
        "--use-power=false",
        "--use-log-fbank=false",
        "--num-mel-bins=80 --high-freq=-400 --snip-edges=false",
    ],
}


def data_directory(folder: Path, speech: list[Path], rate_hz: int) -> Path:
    """Each recording is a speaker with two segments, the second of which reaches past its end, and two too short."""
    folder = folder / str(rate_hz)
    if folder.exists():
        return folder
    folder.mkdir()
    with (folder / "wav.scp").open("w") as wav_scp, (folder / "segments").open("w") as segments:
        for path in speech:
            samples, own_rate_hz = soundfile.read(path)
            wav = folder / f"{path.stem}.wav"
            soundfile.write(wav, soxr.resample(samples, own_rate_hz, rate_hz).clip(-1, 1), rate_hz)
            print(path.stem, wav, file=wav_scp)
            print(f"{path.stem}-a {path.stem} 0.01 1.03", file=segments)
            print(f"{path.stem}-b {path.stem} 0.51 {len(samples) / own_rate_hz + 0.2:.2f}", file=segments)
            print(f"{path.stem}-c {path.stem} 0.2 0.3", file=segments)
            print(f"{path.stem}-d {path.stem} {len(samples) / own_rate_hz - 0.06:.2f} -1", file=segments)
    write_warp_tables(folder)
    return folder


def write_warp_tables(folder: Path) -> None:
    """Under names that melmend does not read unless it is told to."""
    speakers = dict(line.split()[:2] for line in (folder / "segments").read_text().splitlines())
    rng = np.random.default_rng(0)
    factors = {speaker: round(rng.uniform(*WARP_RANGE), 2) for speaker in speakers.values()}
    tables = {
        "speakers": speakers,
        "speaker-warps": factors,
        "utterance-warps": {utterance: factors[speaker] for utterance, speaker in speakers.items()},
    }
    for name, table in tables.items():
        (folder / name).write_text("".join(f"{key} {value}\n" for key, value in table.items()))


def matrices(table: str) -> dict[str, np.ndarray]:
    with kaldi_native_io.SequentialFloatMatrixReader(table) as reader:
        return {key: np.array(matrix) for key, matrix in reader}


def differences(kind: str, options: list[str], data: Path, scratch: Path) -> np.ndarray:
    config = scratch / f"{kind}.conf"
    config.write_text("\n".join(["--dither=0", *options]).replace("DATA", str(data)))
    cut = ["extract-segments", f"scp:{data}/wav.scp", data / "segments", f"ark:{scratch}/cut.ark"]
    compute = [f"compute-{kind}-feats", f"--config={config}", f"ark:{scratch}/cut.ark", f"ark:{scratch}/kaldi.ark"]
    for command in (cut, compute):
        subprocess.run(command, check=True, capture_output=True)
    if melmend(["extract", str(data), "-c", str(config), "-o", str(scratch / "out")]):
        sys.exit("melmend failed")

    theirs = matrices(f"ark:{scratch}/kaldi.ark")
    ours = matrices(f"scp:{scratch}/out/feats.scp")
    if {key: ours[key].shape for key in ours} != {key: theirs[key].shape for key in theirs}:
        sys.exit(f"{kind} {options}: the utterances or their shapes differ")
    if "--use-log-fbank=false" in options:  # these run to 1e10, so their relative error counts
        return np.concatenate([np.abs(ours[key] / theirs[key] - 1).ravel() for key in theirs])
    return np.concatenate([np.abs(ours[key] - theirs[key]).ravel() for key in theirs])


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    paths = sorted(Path(sys.argv[1]).glob("*.flac"))
    speech = paths[:: max(1, len(paths) // RECORDINGS)][:RECORDINGS]
    worst = 0.0
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for kind, cases in CASES.items():
            for case in cases:
                values = dict(option.split("=") for option in case.split())
                data = data_directory(scratch, speech, int(values.get("--sample-frequency", 16000)))
                errors = differences(kind, case.split(), data, scratch)
                worst = max(worst, errors.max())
                over = f"{(errors > TOLERANCE).sum()} of {errors.size:,} over"
                print(f"{errors.max():.1e}  {over:<24}{kind} {case}", flush=True)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
