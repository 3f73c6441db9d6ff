"""The front end for audio that has not ended yet."""

import numpy as np

from melmend.audio.arrays import ChunkReader
from melmend.base.errors import ConfigError, InputError
from melmend.base.rows import RowQueue
from melmend.config.resolved import Config
from melmend.contract.recognizer import Frames
from melmend.contract.stages import frames_ahead_of
from melmend.engine.chunk import Chunk
from melmend.engine.pipeline import Pipeline
from melmend.features.assembly import Assembler
from melmend.features.cepstral_stage import to_statics
from melmend.features.profile import Profile


def why_not_live(config: Config) -> str | None:
    """Why the configuration cannot work on a stream. None if it can."""
    stage = config.passage_stage
    if stage:
        return f"{stage.kind} '{stage.name}' needs whole passages"
    setting = config.profile.whole_recording_key
    if setting:
        return f"profile {config.profile.name} needs the whole recording for `{setting}`"
    if config.needs_clean:
        return "an oracle needs the clean recording"
    return None


def refuse_unless_live(config: Config) -> None:
    reason = why_not_live(config)
    if reason is None:
        return
    setting = config.profile.whole_recording_key
    advice = "the preset `live` can"
    if setting:
        advice += f", with `profile.{setting}` turned off by --set"
    raise ConfigError(f"this configuration cannot stream: {reason}; {advice}")


def _frames_held_by_stages(config: Config, profile: Profile) -> int:
    return sum(frames_ahead_of(stage, profile) or 0 for stage in config.stages())


def _until_end_of_frame_s(frames_later: int, profile: Profile) -> float:
    return (frames_later * profile.shift_samples + profile.frame_samples) / profile.rate_hz


def stages_delay_s(config: Config, profile: Profile) -> float:
    """From a frame's first sample until its repair is final."""
    return _until_end_of_frame_s(_frames_held_by_stages(config, profile), profile)


def delay_s(config: Config, profile: Profile) -> float:
    """From a frame's first sample until its features are final, the deltas included."""
    return _until_end_of_frame_s(_frames_held_by_stages(config, profile) + sum(profile.delta_windows), profile)


class Stream:
    """Takes audio in chunks and returns its features. `FrontEnd.stream` makes one.

    A chunk is int16, floats within ±1, or the bytes of little-endian int16, as (samples,) or (samples, channels).
    The features come at most `delay_s` behind. How the audio is cut into chunks changes no bit.
    Use it from one thread at a time.
    """

    def __init__(self, config: Config, rate_hz: int) -> None:
        refuse_unless_live(config)
        self._read = ChunkReader(rate_hz, config.input)
        self._pipeline = Pipeline(config, self._read.rate_hz)
        self._profile = self._pipeline.profile
        self._assemble = Assembler(self._profile)
        self._waiting_for_deltas = RowQueue[Chunk]()
        self._is_closed = False
        self.delay_s = delay_s(config, self._profile) + self._pipeline.resampling_delay_s

    def feed(self, samples: np.ndarray | bytes) -> np.ndarray:
        """Takes the next chunk, and returns the feature frames that are now final."""
        return self.advance(samples).features

    def close(self) -> np.ndarray:
        """Ends the stream, and returns the frames that were held back."""
        return self.advance(b"", last=True).features

    def advance(self, samples: np.ndarray | bytes, *, last: bool = False) -> Frames:
        """As `feed`, but returns all that is known of the frames. With `last`, it also ends the stream."""
        if self._is_closed:
            raise InputError("the stream is closed")
        mono = self._read(samples)
        self._is_closed = last
        (chunk,) = self._pipeline(mono, last)
        features = self._assemble(chunk.statics, chunk.utterance.log_energy, last)
        if self._profile.delta_windows:
            self._waiting_for_deltas.put(chunk)
            chunk = self._waiting_for_deltas.take(len(features))
        means = None if chunk.band_means is None else to_statics(chunk.band_means, self._profile)
        return Frames(features, chunk.speech, means)
