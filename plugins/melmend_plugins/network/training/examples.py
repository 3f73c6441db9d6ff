"""Batches: rows of one length, each holding one or more examples and what the network should make of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from melmend import NoiseRemoval, Profile, Utterance, analyse
from melmend_plugins.network.small.inputs import RANGE_NATS, Observer, overview_of
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.damage import Pair, PairSource

ROW_STEPS = 192
ROW_FRAMES = ROW_STEPS * STEP_FRAMES
# The lengths of a row's examples, in steps.
LAYOUTS = ((192,), (128, 64), (96, 96), (160, 32), (112, 64, 16), (88, 48, 32, 24))
LAYOUT_CHANCES = (0.3, 0.2, 0.2, 0.12, 0.1, 0.08)
CHANGING_SHARE = 0.3  # of the examples of a row or more, whose speaker and damage change on the way
PAUSE_CHANCES = (0.85, 0.08, 0.07)  # no added pause, some, or nothing else
ERASED_BELOW_DB = 35.0
MIN_FILTER_AREA = 1e-12
ORDINARY_LEVEL_NATS = 14.0  # the profile's noise removal has an absolute floor
CHANGE_LIMITS_NATS = (-12, 20)

Record = TypeVar("Record", bound=tuple)


class Batch(NamedTuple):
    """numpy arrays or tensors: (rows, frames, bands) unless they say otherwise."""

    levelled: Any
    centred: Any
    removal: Any
    features: Any  # (rows, steps, features)
    whole_centred: Any
    summary: Any  # (rows, steps, features)
    example: Any  # (rows, steps): a number that changes where the next example begins
    recognizers_view: Any  # the clean speech after the profile's noise removal, less its band means
    change: Any  # from the damaged log powers to the clean ones
    erased: Any
    known: Any  # (rows, frames): 1 where the clean speech is known, or a teacher has estimated it
    senones: Any  # (rows, frames), −1 where unknown
    phones: Any  # likewise
    speech: Any  # (rows, frames)


def _erased_bands(limits: np.ndarray, profile: Profile) -> np.ndarray:
    filterbank = profile.filterbank
    bin_gains = np.interp(np.linspace(0, 1, len(filterbank)), np.linspace(0, 1, len(limits)), limits**2)
    band_gains = bin_gains @ filterbank / (filterbank.sum(axis=0) + MIN_FILTER_AREA)
    return band_gains < 10 ** (-ERASED_BELOW_DB / 10)


class Targets(NamedTuple):
    """One example's, as in `Batch`."""

    clean: np.ndarray
    recognizers_view: np.ndarray
    erased: np.ndarray
    known: np.ndarray
    senones: np.ndarray
    phones: np.ndarray
    speech: np.ndarray


def _targets(pair: Pair, profile: Profile) -> Targets:
    frames = len(pair.labels)
    clean = profile.to_log_power(analyse(pair.clean, profile).log_mel[:frames]) + pair.change
    level = np.log(np.exp(clean).mean())
    clean = np.maximum(clean, level - RANGE_NATS)
    at_ordinary_level = profile.from_log_power(clean - level + ORDINARY_LEVEL_NATS)
    denoised = profile.to_log_power(NoiseRemoval(profile)(at_ordinary_level))
    return Targets(
        clean=clean,
        recognizers_view=(denoised - denoised.mean(axis=0)).astype(np.float32),
        erased=np.tile(_erased_bands(pair.limits, profile), (frames, 1)).astype(np.float32),
        known=np.full(frames, pair.is_known, np.float32),
        senones=pair.labels["senone"],
        phones=pair.labels["phone"].astype(np.int64),
        speech=pair.labels["speech"].astype(np.float32),
    )


def join_fields(records: Sequence[Record], join: Callable[[Any], np.ndarray] = np.concatenate) -> Record:
    """Joins named tuples of arrays, field by field."""
    fields = [join(arrays) for arrays in zip(*records, strict=True)]
    return type(records[0])(*fields)


def _draw_pause_share(rng: np.random.Generator) -> float:
    partly = rng.uniform(0.1, 0.7)
    return rng.choice([0, partly, 1], p=PAUSE_CHANCES)


def damaged_example(source: PairSource, frames: int, rng: np.random.Generator) -> tuple[Utterance, Targets]:
    profile = source.profile
    lengths = [frames]
    if frames >= ROW_FRAMES and rng.random() < CHANGING_SHARE:
        eighths = int(rng.integers(2, 7))
        first_length = eighths * frames // 8
        lengths = [first_length, frames - first_length]
    pause_shares = [_draw_pause_share(rng) for _ in lengths]
    pairs = [source.pair(length, rng, share) for length, share in zip(lengths, pause_shares, strict=True)]

    # A pair's last frame reaches past its last shift. Only the last pair keeps those samples.
    pieces = [pair.damaged[: len(pair.labels) * profile.shift_samples] for pair in pairs[:-1]]
    samples = np.concatenate([*pieces, pairs[-1].damaged])
    targets = join_fields([_targets(pair, profile) for pair in pairs])
    return analyse(samples, profile)[:frames], targets


def change_to(clean: np.ndarray, heard: np.ndarray) -> np.ndarray:
    return np.clip(clean - heard, *CHANGE_LIMITS_NATS).astype(np.float32)


def _example(source: PairSource, steps: int, number: int, rng: np.random.Generator) -> Batch:
    """One example, in the fields of a batch but without the axis of rows."""
    utterance, targets = damaged_example(source, steps * STEP_FRAMES, rng)
    heard = Observer(source.profile)(utterance)
    overview = overview_of(heard)
    return Batch(
        levelled=heard.levelled,
        centred=heard.centred,
        removal=heard.removal,
        features=heard.features,
        whole_centred=overview.centred,
        summary=np.repeat(overview.summary, steps, axis=0),
        example=np.full(steps, number),
        recognizers_view=targets.recognizers_view,
        change=change_to(targets.clean, heard.levelled + heard.level),
        erased=targets.erased,
        known=targets.known,
        senones=targets.senones,
        phones=targets.phones,
        speech=targets.speech,
    )


def make_batch(source: PairSource, total_frames: int, rng: np.random.Generator) -> Batch:
    rows = []
    for _ in range(max(1, total_frames // ROW_FRAMES)):
        layout = LAYOUTS[rng.choice(len(LAYOUTS), p=LAYOUT_CHANCES)]
        examples = [_example(source, steps, number, rng) for number, steps in enumerate(layout)]
        rows.append(join_fields(examples))
    return join_fields(rows, np.stack)
