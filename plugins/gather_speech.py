"""Gathers the bundled network's training speech into one folder: gather_speech.py DATA OUT

Ids start with their speaker. The untranscribed speech is model-labelled by wav2vec2-base-960h (Apache-2.0),
which needs the `transformers` package.
"""

import sys
from pathlib import Path

import soundfile

TRANSCRIBED = ("librispeech-train", "librispeech-more", "accents-train", "an4-train")
UNTRANSCRIBED = "librispeech-untranscribed"
TEACHER = "facebook/wav2vec2-base-960h"


def recordings(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".flac", ".opus"))


def model_labels(paths: list[Path]) -> dict[str, str]:
    import torch
    from transformers import AutoModelForCTC, AutoProcessor

    processor, model = AutoProcessor.from_pretrained(TEACHER), AutoModelForCTC.from_pretrained(TEACHER)
    texts = {}
    for path in paths:
        samples, rate_hz = soundfile.read(path, dtype="float32")
        with torch.inference_mode():
            logits = model(processor(samples, sampling_rate=rate_hz, return_tensors="pt").input_values).logits
        texts[path.stem] = processor.batch_decode(logits.argmax(-1))[0].lower()
    return texts


def main(data: Path, out: Path, names: list[str]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        paths = recordings(data / name)
        if name == UNTRANSCRIBED:
            texts = model_labels(paths)
        else:
            texts = dict(line.split(" ", 1) for line in (data / name / "text").read_text().splitlines())
        with (out / "text").open("a") as listing:
            for path in paths:
                key = f"{path.stem.split('-')[1]}-{path.stem}" if name == "an4-train" else path.stem
                if not (link := out / f"{key}{path.suffix}").exists():
                    link.symlink_to(path.resolve())
                    listing.write(f"{key} {texts[path.stem]}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:] or [*TRANSCRIBED, UNTRANSCRIBED])
