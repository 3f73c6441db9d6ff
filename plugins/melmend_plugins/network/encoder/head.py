"""The head, which revises the small network's estimates by what the encoder hears. Training shares its inputs."""

from typing import Any, NamedTuple

import numpy as np

from melmend import Model, Resampler, Utterance
from melmend_plugins.network.encoder.whisper import RATE_HZ, ROW_SAMPLES, Encoder
from melmend_plugins.network.small.inputs import LEVELLED_OFFSET_NATS, SPECTRUM_SCALE, scale_levelled
from melmend_plugins.network.small.shape import GATES, RESULTS, BlockShape, split_gates, stage_shapes
from melmend_plugins.network.small.stages import Estimates, Stage, layer, sigmoid

HEAD = "head"
HEAD_STEP_FRAMES = 2
HEAD_BLOCKS = (
    BlockShape((-1, 0, 1)),
    BlockShape((-2, 0, 2), float("inf")),
    BlockShape((-1, 0, 1)),
    BlockShape((-4, 0, 4)),
    BlockShape((-1, 0, 1), float("inf")),
)
STEPS_PER_DEVIATION = 24  # the encoder's channels are held in a byte each
MAX_STEPS = 127
MIN_CHANCE = 1e-4
SURE_LOGIT = 6.0
LOGIT_SCALE = 0.3


class Draft(NamedTuple):
    """The small network's estimates as the head takes them: numpy arrays or tensors of (…, frames, bands)."""

    centred: Any  # what was heard, less each band's mean
    levelled: Any  # the clean speech, under its mean level
    change: Any
    tuned: Any
    speech: Any  # (…, frames, 1), a logit


def array_shapes(bands: int, width: int, encoded: int, phones: int = 0) -> dict[str, tuple[int, ...]]:
    """The shape of every array of a head. `encoded` counts the channels that it gets from the encoder."""
    draft_size = 4 * bands + 1
    entries = {"enter": HEAD_STEP_FRAMES * draft_size, "hear": encoded}
    heads = dict.fromkeys(RESULTS, HEAD_STEP_FRAMES * GATES * bands) | {"speech": HEAD_STEP_FRAMES, "phones": phones}
    return stage_shapes(HEAD, HEAD_BLOCKS, width, entries, heads)


def draft_of(estimates: Estimates) -> Draft:
    clean = estimates.heard + estimates.change
    clean_level = np.log(np.exp(clean, dtype=np.float64).mean())
    chance = estimates.speech.clip(MIN_CHANCE, 1 - MIN_CHANCE)
    draft = Draft(
        centred=estimates.heard - estimates.heard.mean(axis=0),
        levelled=clean - clean_level,
        change=estimates.change,
        tuned=estimates.tuned - estimates.tuned.mean(axis=0),
        speech=np.log(chance / (1 - chance)).clip(-SURE_LOGIT, SURE_LOGIT),
    )
    return Draft._make(array.astype(np.float32) for array in draft)


def draft_features(draft: Draft) -> list[Any]:
    """The draft's arrays, each scaled to about unit size."""
    return [
        SPECTRUM_SCALE * draft.centred,
        scale_levelled(draft.levelled),
        SPECTRUM_SCALE * draft.change,
        SPECTRUM_SCALE * draft.tuned,
        LOGIT_SCALE * draft.speech,
    ]


def revised(estimate: Any, gates: Any, other: Any) -> Any:
    """Scales the estimate, and adds some of `other` and an offset. `gates` is (…, frames, GATES, bands)."""
    own_gain, other_gain, offset = split_gates(gates)
    return (1 + own_gain) * estimate + other_gain * other + offset


def encoded_steps(encoder: Encoder, utterance: Utterance) -> np.ndarray:
    """The encoder's row that is nearest to the middle of each step."""
    profile = utterance.profile
    resample = Resampler(profile.rate_hz, RATE_HZ)
    rows = encoder(resample(utterance.samples(), True))
    middle_frames = np.arange(0, len(utterance), HEAD_STEP_FRAMES) + (HEAD_STEP_FRAMES - 1) / 2
    middles_s = (middle_frames * profile.shift_samples + profile.frame_samples / 2) / profile.rate_hz
    nearest = np.rint(middles_s * RATE_HZ / ROW_SAMPLES).astype(int)
    return rows[nearest.clip(max=len(rows) - 1)]


def in_bytes(encoded: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Standardises each channel, and rounds it to int8."""
    steps = (encoded - means) * (STEPS_PER_DEVIATION / deviations.astype(np.float32))
    np.rint(steps, out=steps)
    steps.clip(-MAX_STEPS, MAX_STEPS, out=steps)
    return steps.astype(np.int8)


def _trunk(model: Model, draft: Draft, encoded: np.ndarray) -> np.ndarray:
    by_frame = np.concatenate(draft_features(draft), axis=1)
    lacking_frames = -len(by_frame) % HEAD_STEP_FRAMES
    by_step = np.pad(by_frame, ((0, lacking_frames), (0, 0)), "edge").reshape(len(encoded), -1)
    stage = Stage(model, HEAD, HEAD_BLOCKS)
    trunk = stage.enter(by_step)
    hear = layer(model, f"{HEAD}.hear")
    hear(encoded * np.float32(1 / STEPS_PER_DEVIATION), onto=trunk)
    return stage(trunk, last=True)


def with_encoder(model: Model, encoder: Encoder, utterance: Utterance, estimates: Estimates) -> Estimates:
    """Takes the small network's estimates of the utterance, and returns them revised."""
    frames, bands = estimates.heard.shape
    draft = draft_of(estimates)
    encoded = in_bytes(encoded_steps(encoder, utterance), model["encoded.means"], model["encoded.deviations"])
    trunk = _trunk(model, draft, encoded)

    def by_frame(head: str, *shape: int) -> np.ndarray:
        return layer(model, f"{HEAD}.head.{head}")(trunk).reshape(-1, *shape)[:frames]

    return estimates._replace(
        change=revised(draft.change, by_frame("neutral", GATES, bands), draft.levelled + LEVELLED_OFFSET_NATS),
        tuned=revised(draft.tuned, by_frame("tuned", GATES, bands), draft.centred),
        speech=sigmoid(draft.speech + by_frame("speech", 1)),
    )
