"""Trains the spectrum network, which turns the repaired bands into audio.

    train_spectrum.py DATA_DIR SPEECH_DIR... --work DIR -o MODEL.npz

It first learns to give the clean spectrum, and then audio that wav2vec2 hears as it hears the clean speech.
The networks that repair the bands stay as they are. A stopped run goes on from its checkpoint in the work folder.
Needs torch and transformers.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from wav2vec2_loss import Wav2Vec2Loss

from melmend import Example, Model, Profile, Recording, TrainingData, analyse
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend.rendering.bands import bands_of
from melmend.rendering.fourier import Framer, framing_of
from melmend_plugins.network.methods.best import EncoderNetwork
from melmend_plugins.network.methods.whole import Network
from melmend_plugins.network.spectrum import shape
from melmend_plugins.network.spectrum.inputs import InputMaker, Inputs
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.forward import Weights, dense, random_weights, through_stage
from melmend_plugins.network.training.optimiser import Optimiser
from melmend_plugins.network.training.options import TrainingOptions
from melmend_plugins.network.training.trainer import Material

PROFILE = Profile.named("sphinx")
FRAMING = framing_of(PROFILE)
WIDTH = 168
STRENGTH = 0.9  # the repair's share in what wav2vec2 hears
ENCODER_SHARE = 0.35  # of the examples, those whose bands come from `best`
ENCODER_STAND_IN = 0.3  # `best` is slow, so at first it is played by `auto` moved this far towards the truth
MOST_ERROR_NATS = 6  # of those that the stand-in mends
PAUSE_SHARES = (0, 0.3)
PAUSE_CHANCES = (0.9, 0.1)
PREEMPHASIS = 0.8
LEVEL_FLOOR = 10  # at 16-bit scale
POWER_FLOOR = 1e-4
COOLING_SLOPE = 1.5  # the learning rate falls over the last two thirds of a phase
COMPRESSION = 0.3
PHASE_SHARE = 0.25
IN_PHASE_CORRELATION = 0.5
WARM_UP_STEPS = 30
CHECKPOINT_STEPS = 50
HELD_OUT_EXAMPLES = 12
CREDIT = Path(__file__).with_name("spectrum_credit.txt")


class Phase(NamedTuple):
    name: str
    steps: int
    examples: int  # in a step
    frames: int  # in an example
    learning_rate: float
    spectral_weight: float
    uses_wav2vec2: bool


PHASES = (
    Phase("spectral", steps=1500, examples=8, frames=300, learning_rate=3e-3, spectral_weight=1, uses_wav2vec2=False),
    Phase("wav2vec2", steps=800, examples=3, frames=250, learning_rate=7e-4, spectral_weight=0.5, uses_wav2vec2=True),
)


class Sample(NamedTuple):
    inputs: Inputs
    damaged: torch.Tensor
    clean: torch.Tensor
    phase_share: float  # a room or a codec leaves a phase that no gain can bring back


def level_difference_nats(log_powers: np.ndarray, others: np.ndarray) -> float:
    """Between two spectrograms, judged mostly by their loud cells."""
    weights = np.exp(COMPRESSION * (log_powers + others) / 2)
    return float(np.average(log_powers - others, weights=weights))


def draw_sample(source: PairSource, phase: Phase, rng: np.random.Generator) -> Sample:
    pause_share = rng.choice(PAUSE_SHARES, p=PAUSE_CHANCES)
    pair = source.pair(phase.frames, rng, pause_share=pause_share)
    utterance = analyse(pair.damaged, PROFILE)
    from_encoder = rng.random() < ENCODER_SHARE
    network = EncoderNetwork() if from_encoder and phase.uses_wav2vec2 else Network()
    estimates = network.estimates(utterance)
    repaired = estimates.heard + estimates.change
    # Gain control and clipping hide the speech's level, so the target is put at the level that was estimated.
    clean_log_mel = analyse(pair.clean, PROFILE).log_mel
    level_nats = level_difference_nats(repaired, clean_log_mel)
    clean = pair.clean * np.exp(level_nats / 2)
    if from_encoder and not phase.uses_wav2vec2:
        error_nats = clean_log_mel + level_nats - repaired
        repaired += ENCODER_STAND_IN * error_nats.clip(-MOST_ERROR_NATS, MOST_ERROR_NATS)

    frames = Framer(FRAMING)(pair.damaged, last=True)
    rows = (np.arange(len(frames)) - FRAMING.lead_frames).clip(0, len(utterance) - 1)
    spectra = bands_of(PROFILE, FRAMING).spectra(frames, utterance.observed[rows], repaired[rows])
    inputs = InputMaker(PROFILE, from_encoder=from_encoder)(spectra)
    is_in_phase = clean @ pair.damaged > IN_PHASE_CORRELATION * np.linalg.norm(clean) * np.linalg.norm(pair.damaged)
    phase_share = PHASE_SHARE if is_in_phase else 0.0
    return Sample(inputs, torch.tensor(pair.damaged).float(), torch.tensor(clean).float(), phase_share)


def repaired_audio(weights: Weights, samples: list[Sample]) -> torch.Tensor:
    """(examples, samples). `network/spectrum/shaper.py` is the same for use."""

    def stacked(name: str) -> torch.Tensor:
        return torch.from_numpy(np.stack([getattr(sample.inputs, name) for sample in samples]))

    trunk = dense(weights, f"{shape.STAGE}.enter", stacked("features"))
    one_example_each = torch.zeros(trunk.shape[:2], dtype=torch.int64)
    _, heads = through_stage(weights, shape.STAGE, shape.BLOCKS, trunk, one_example_each, 1)
    knots_to_bins = torch.from_numpy(shape.to_bins(shape.KNOTS_HZ))
    controls = shape.Controls(*(knots @ knots_to_bins for knots in heads["knots"].split(shape.KNOTS, -1)))
    evidence = shape.Evidence(*map(stacked, shape.Evidence._fields))
    gain, fill = shape.gain_and_fill(heads["bins"], controls, evidence, torch.sigmoid)
    heard = torch.view_as_real(stacked("heard"))
    full_fill = torch.view_as_real(stacked("full_fill"))
    spectra = torch.view_as_complex(gain[..., None] * heard + fill[..., None] * full_fill)

    frames = torch.fft.irfft(spectra) * torch.from_numpy(FRAMING.synthesis_window)
    starts = torch.arange(frames.shape[1]) * FRAMING.shift_samples
    places = (starts[:, None] + torch.arange(FRAMING.size_samples)).ravel()
    audio = torch.zeros(len(frames), int(places[-1]) + 1).index_add(1, places, frames.flatten(1))
    return audio[:, FRAMING.lead_samples :][:, : len(samples[0].clean)]


def spectral_loss(audio: torch.Tensor, clean: torch.Tensor, phase_shares: torch.Tensor) -> torch.Tensor:
    """The squared error of compressed spectra, in magnitude and with the phase."""
    window = torch.hann_window(FRAMING.size_samples) / (clean.std(dim=1) + LEVEL_FLOOR)[:, None, None]

    def compressed(samples: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        emphasised = samples[:, 1:] - PREEMPHASIS * samples[:, :-1]
        frames = emphasised.unfold(1, FRAMING.size_samples, FRAMING.size_samples // 2)
        spectra = torch.view_as_real(torch.fft.rfft(frames * window))
        power = spectra[..., 0].square() + spectra[..., 1].square() + POWER_FLOOR
        magnitudes = (power.log() * (COMPRESSION / 2)).exp()
        return magnitudes, spectra * (magnitudes * power.rsqrt())[..., None]

    magnitudes, spectra = compressed(audio)
    clean_magnitudes, clean_spectra = compressed(clean)
    magnitude_error = (magnitudes - clean_magnitudes).square().mean(dim=(1, 2))
    complex_error = 2 * (spectra - clean_spectra).square().mean(dim=(1, 2, 3))
    return torch.lerp(magnitude_error, complex_error, phase_shares).mean()


def losses(weights: Weights, samples: list[Sample], recognizer: Wav2Vec2Loss | None) -> torch.Tensor:
    """The spectral loss, and wav2vec2's."""
    audio = repaired_audio(weights, samples)
    clean = torch.stack([sample.clean for sample in samples])
    spectral = spectral_loss(audio, clean, torch.tensor([sample.phase_share for sample in samples]))
    if recognizer is None:
        return torch.stack([spectral, torch.zeros(())])
    damaged = torch.stack([sample.damaged for sample in samples])
    mixed = torch.lerp(damaged, audio, STRENGTH)
    distances = torch.stack([recognizer(*pair) for pair in zip(mixed, clean, strict=True)])
    return torch.stack([spectral, distances.mean()])


def run_phase(phase: Phase, weights: Weights, material: Material, work: Path) -> None:
    """Changes the weights in place."""
    optimiser = Optimiser(weights, torch.float32)
    checkpoint = work / f"{phase.name}.pt"
    first_step = 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        first_step = state["step"]
        optimiser.restore(state["optimiser"])
        for name, value in state["weights"].items():
            weights[name].data = value
    if first_step == phase.steps:
        return

    recognizer = Wav2Vec2Loss() if phase.uses_wav2vec2 else None
    held_rng = np.random.default_rng(0)
    held_out = [draw_sample(material.held_sources["damaged"], phase, held_rng) for _ in range(HELD_OUT_EXAMPLES)]
    started_s = time.monotonic()
    for step in range(first_step, phase.steps):
        rng = np.random.default_rng([PHASES.index(phase), step])
        samples = [draw_sample(material.source, phase, rng) for _ in range(phase.examples)]
        spectral, heard = losses(weights, samples, recognizer)
        (phase.spectral_weight * spectral + heard).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
        warming = (step + 1) / WARM_UP_STEPS
        cooling = COOLING_SLOPE * (1 - step / phase.steps)
        optimiser.step(phase.learning_rate * min(warming, 1, cooling))
        if (step + 1) % CHECKPOINT_STEPS and step + 1 < phase.steps:
            continue

        values = {name: value.detach() for name, value in weights.items()}
        torch.save({"step": step + 1, "weights": values, "optimiser": optimiser.state()}, work / "unfinished.pt")
        (work / "unfinished.pt").replace(checkpoint)
        with torch.no_grad():
            spectral, heard = losses(weights, held_out, recognizer)
        minutes = (time.monotonic() - started_s) / 60
        print(f"{phase.name} {step + 1}, {minutes:.1f} min, held out: {spectral:.4f}, {heard:.4f}", flush=True)


def read_samples(path: Path) -> np.ndarray:
    with open_audio(Recording(path.stem, path), InputOptions()) as audio:
        return audio.samples(PROFILE.rate_hz)


def recordings_in(*folders: Path) -> list[Path]:
    paths = [path for folder in folders for path in folder.rglob("*")]
    return sorted(path for path in paths if path.suffix in (".flac", ".opus"))


def gather_material(data: Path, speech_folders: list[Path], work: Path) -> Material:
    def examples() -> Iterator[Example]:
        return (Example(path.stem, read_samples(path)) for path in recordings_in(*speech_folders))

    noises = {path.stem: read_samples(path) for path in recordings_in(data / "noise-train", data / "events-train")}
    rooms = {path.stem: read_samples(path) for path in recordings_in(data / "rooms-train")}
    options = TrainingOptions(held_out_noises=("cafe", "washer"), room_share=0.4, noise_share=0.65)
    return Material(options, TrainingData(PROFILE, examples, noises=noises, rooms=rooms), work)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("speech", type=Path, nargs="+")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("-o", "--out", type=Path, required=True)
    options = parser.parse_args()

    options.work.mkdir(parents=True, exist_ok=True)
    material = gather_material(options.data, options.speech, options.work)
    initial = random_weights(shape.array_shapes(PROFILE.bands, WIDTH), {}, np.random.default_rng(0))
    weights = {name: torch.from_numpy(array).requires_grad_() for name, array in initial.items()}
    for phase in PHASES:
        run_phase(phase, weights, material, options.work)
        arrays = {name: value.detach().numpy().astype(np.float16) for name, value in weights.items()}
        Model.fitted("spectrum-network", arrays, PROFILE, CREDIT.read_text().strip()).save(options.out)


if __name__ == "__main__":
    main()
