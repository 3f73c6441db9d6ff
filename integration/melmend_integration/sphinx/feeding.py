"""Handing cepstra to a PocketSphinx decoder, with the right mean taken off."""

from typing import Any

import numpy as np

from melmend import ConfigError, Frames, RowQueue

PIECE_FRAMES = 4  # more would overwrite frames that its look-ahead still needs, and it would silently find no words
MEAN_HOLDS_FRAMES = 200  # after 300, the decoder would move its mean by itself
# The running mean starts from a guess that counts as so many frames: the model's own, or the last utterance's mean.
FIRST_PRIOR_FRAMES = 20
CARRIED_PRIOR_FRAMES = 150
MEMORY_FRAMES = 500
SPEECH_OVER_CHANCE = 0.5
PAUSE_COUNTS_FRAMES = 30  # models are trained on utterances with some silence in them


def stock() -> Any:
    """PocketSphinx's own class, whose methods pass by any that a subclass has put in their place."""
    import pocketsphinx

    return pocketsphinx.Decoder


def _set_mean(decoder: Any, mean: np.ndarray) -> None:
    if decoder.config["cmn"] != "none":
        stock().set_cmn(decoder, ",".join(map(str, mean.tolist())))


def feed_whole(decoder: Any, cepstra: np.ndarray, no_search: bool = False, *, own_mean: bool = True) -> None:
    """A decoder that has once had a chunk keeps to its running mean, so `own_mean` sets that to the utterance's."""
    cepstra = np.array(cepstra, np.float32, order="C")
    removes_mean = decoder.config["cmn"] != "none"
    if removes_mean and not (cepstra[:, 0] >= 0).any():
        cepstra[:, 0] -= cepstra[:, 0].min()  # batch CMN skips frames with c0 < 0, and would divide by zero
    if removes_mean and own_mean:
        _set_mean(decoder, cepstra[cepstra[:, 0] >= 0].mean(axis=0))
    stock().process_cep(decoder, cepstra.tobytes(), no_search, True)  # fresh bytes: it normalises its input in place


def run_utterance(decoder: Any, cepstra: np.ndarray) -> None:
    """As a fresh decoder would, whatever this one has heard before."""
    width = decoder.config["ceplen"]
    if cepstra.shape[1] != width:  # it would cut the bytes into frames of its own width
        raise ConfigError(f"the acoustic model reads {width} values a frame, not {cepstra.shape[1]}")
    if decoder.config["cmn"] in ("live", "prior"):  # forget the running mean
        decoder.reinit_feat()
    decoder.start_utt()
    feed_whole(decoder, cepstra, own_mean=False)
    decoder.end_utt()


class ChunkFeeder:
    """One utterance's chunks.

    The decoder's own running mean stays at its first guess for three seconds, and drifts in silence. This one follows
    the speech from its first frames. A front end that knows the mean overrules it.
    """

    def __init__(self, decoder: Any, *, has_heard: bool, keeps: bool = False) -> None:
        """`has_heard` says that the decoder's mean comes from earlier speech. With `keeps`, `heard` has the frames."""
        self._decoder = decoder
        self._removes_mean = decoder.config["cmn"] != "none"
        self._frames_since_speech = PAUSE_COUNTS_FRAMES
        self.has_heard = has_heard
        self._mean_frames = CARRIED_PRIOR_FRAMES if has_heard else FIRST_PRIOR_FRAMES
        self._kept = RowQueue[Frames]() if keeps else None
        self.take_the_decoders_mean()

    def take_the_decoders_mean(self) -> None:
        mean = stock().get_cmn(self._decoder, False).split(",") if self._removes_mean else 0
        self._decoders_mean = np.array(mean, np.float64)
        self.mean = self._decoders_mean

    def mean_with(self, cepstra: np.ndarray) -> np.ndarray:
        """What the mean would be after these too."""
        total = self.mean * self._mean_frames + cepstra.sum(axis=0)
        return total / (self._mean_frames + len(cepstra))

    def _running_means(self, frames: Frames) -> np.ndarray:
        means = np.empty(frames.features.shape)
        for number, cepstrum in enumerate(frames.features):
            is_speech = frames.speech is None or frames.speech[number] > SPEECH_OVER_CHANCE
            self._frames_since_speech = 0 if is_speech else self._frames_since_speech + 1
            if self._frames_since_speech < PAUSE_COUNTS_FRAMES and cepstrum[0] >= 0:
                self.has_heard = True
                self._mean_frames = min(self._mean_frames + 1, MEMORY_FRAMES)
                self.mean = self.mean + (cepstrum - self.mean) / self._mean_frames
            means[number] = self.mean
        return means

    def feed(self, frames: Frames, no_search: bool = False) -> None:
        means = np.zeros(frames.features.shape)
        if self._removes_mean and len(frames):
            means = self._running_means(frames) if frames.cepstral_means is None else frames.cepstral_means
            self.mean = means[-1]
        if self._kept is not None:
            self._kept.put(Frames(frames.features, frames.speech, means))
        # The decoder takes its own mean off, so that is added first.
        cepstra = (frames.features - means + self._decoders_mean).astype(np.float32)
        process_cep = stock().process_cep
        for start in range(0, len(cepstra), PIECE_FRAMES):
            if start % MEAN_HOLDS_FRAMES == 0:
                _set_mean(self._decoder, self._decoders_mean)
            process_cep(self._decoder, cepstra[start : start + PIECE_FRAMES].tobytes(), no_search, False)

    def heard(self) -> Frames | None:
        """All that the decoder has had, with the means that were taken off, if it was kept."""
        return self._kept.peek() if self._kept else None

    def keep_mean(self) -> None:
        """For the next utterance. Call it once this one has ended."""
        _set_mean(self._decoder, self.mean)
