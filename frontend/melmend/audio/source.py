"""One pass over a recording, as mono blocks at 16-bit scale."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from melmend.audio.options import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, InputOptions
from melmend.audio.resampling import Resampler
from melmend.audio.surround import Surround, centre_has_sound, seems_microphones
from melmend.base.errors import InputError

FULL_SCALE = 32768.0
BLOCK_SAMPLES = 1 << 19
MAX_FILE_PEAK = 1e12
CANCELLING_DB = 15.0
WEAKENING_DB = 2.0  # under the sum of unrelated channels
SEPARATE_BELOW_CORRELATION = 0.2
SEPARATE_WITHIN_DB = 20.0
RELABELLED_WITHIN = 0.01

log = logging.getLogger("melmend")


def scaled(block: np.ndarray) -> np.ndarray:
    """Brings floats with full scale at 1 to 16-bit scale."""
    peak = np.abs(block).max(initial=0)
    if not np.isfinite(peak):
        raise InputError("it holds NaN or infinite samples")
    if not peak < MAX_FILE_PEAK:
        raise InputError(f"a sample of {peak:g} is absurd")
    return block.astype(np.float32, copy=False) * np.float32(FULL_SCALE)


def _power_ratio(down_db: float) -> float:
    return 10 ** (-down_db / 10)


def _strongest_channel(products: np.ndarray) -> int:
    """Counted from 1. `products` holds the summed products of each pair of channels."""
    return int(products.diagonal().argmax()) + 1


@dataclass
class Audio:
    """`blocks` are (samples, channels) at 16-bit scale."""

    origin: str
    rate_hz: int
    channels: int
    blocks: Iterable[np.ndarray]
    options: InputOptions
    channel: int | None = None  # from 1; None: as the options say
    start_s: float = 0.0  # on the clock of the video that holds it
    samples_read: int = 0
    surround: Surround | None = None  # the layout that its file gives

    def __post_init__(self) -> None:
        stated_hz = self.options.relabel_rate_hz
        if stated_hz:
            if abs(stated_hz / self.rate_hz - 1) > RELABELLED_WITHIN:
                log.warning("%s: its %d Hz are taken for %d Hz, not resampled", self.origin, self.rate_hz, stated_hz)
            self.rate_hz = stated_hz
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"a sample rate of {self.rate_hz} Hz is outside {MIN_RATE_HZ}–{MAX_RATE_HZ} Hz")
        if self.channels > MAX_CHANNELS:
            raise InputError(f"{self.channels} channels are past the limit of {MAX_CHANNELS}")
        is_htk_mono = self.options.mixing == "htk" and self.channels == 1
        if self.channel is None and isinstance(self.options.channel, int) and not is_htk_mono:
            self.channel = self.options.channel
        if self.channel is not None and not 1 <= self.channel <= self.channels:
            raise InputError(f"it has no channel {self.channel}, only {self.channels}, counted from 1")
        if self.options.mixing != "mean":
            self.surround = None

    @property
    def seconds_read(self) -> float:
        return self.samples_read / self.rate_hz

    @property
    def _is_mixed(self) -> bool:
        return self.channel is None and self.channels > 1

    def mono(self, block: np.ndarray) -> np.ndarray:
        """The block's chosen channel, or the mean of its channels."""
        if not self._is_mixed:
            return block[:, (self.channel or 1) - 1]
        total = sum(block.T[1:], start=block[:, 0])  # in a fixed order, so that the size of a block changes no bit
        mean = total / np.float32(self.channels)
        return np.trunc(mean) if self.options.mixing == "htk" else mean

    def _choose_centre(self, block: np.ndarray) -> None:
        """Decides, at the first block with sound in the centre, whether to take that channel alone from then on."""
        if self.surround is None or not centre_has_sound(block, self.surround):
            return
        if not seems_microphones(block, self.rate_hz, self.surround):
            self.channel = self.surround.centre + 1
        self.surround = None

    def _choose_strongest_if_cancelling(self, products: np.ndarray) -> None:
        if self.options.mixing != "htk" and products.sum() < products.trace() * _power_ratio(CANCELLING_DB):
            self.channel = _strongest_channel(products)
            log.warning("%s: its channels cancel when mixed, so channel %d is used alone", self.origin, self.channel)

    def _warn_of_poor_mix(self, covariance: np.ndarray) -> None:
        """Mixing can weaken the channels, or lay two talkers over each other."""
        mix_power = covariance.sum() + 1  # the 1 keeps the rounding errors of silence from counting
        if mix_power < covariance.trace() * _power_ratio(WEAKENING_DB):
            advice = f"`--channel {_strongest_channel(covariance)}` takes the strongest alone"
            log.warning("%s: its channels partly cancel when mixed; %s", self.origin, advice)
        elif self.channels == 2 and self.options.mixing != "htk":
            weak, strong = sorted(covariance.diagonal())
            are_unrelated = abs(covariance[0, 1]) < SEPARATE_BELOW_CORRELATION * np.sqrt(weak * strong)
            if are_unrelated and weak > strong * _power_ratio(SEPARATE_WITHIN_DB):
                advice = "`--channel each` takes them apart"
                log.warning("%s: its two channels differ, but were mixed; %s", self.origin, advice)

    def _checked_mono_blocks(self) -> Iterator[np.ndarray]:
        covariance = np.zeros((self.channels, self.channels))  # summed over the samples
        for block in self.blocks:
            self.samples_read += len(block)
            if self._is_mixed and len(block):
                self._choose_centre(block)
            if self._is_mixed and len(block):
                products = block.T @ block
                means = block.mean(axis=0)
                covariance += products - len(block) * np.outer(means, means)
                self._choose_strongest_if_cancelling(products)
            yield self.mono(block)
        if self._is_mixed:
            self._warn_of_poor_mix(covariance)

    def mono_blocks(self) -> Iterator[tuple[np.ndarray, bool]]:
        """Yields at least one block, each with whether it is the last."""
        blocks = self._checked_mono_blocks()
        held = next(blocks, np.zeros(0, np.float32))
        for block in blocks:
            yield held, False
            held = block
        yield held, True

    def samples(self, rate_hz: int) -> np.ndarray:
        """All of the recording, in mono at that rate."""
        resample = Resampler(self.rate_hz, rate_hz)
        return np.concatenate([resample(block, is_last) for block, is_last in self.mono_blocks()])
