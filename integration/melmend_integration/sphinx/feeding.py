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
# How far each kind of `feat` looks ahead, for its deltas.
_LOOK_AHEAD_FRAMES = {
    "1s_c_d_dd": 3, "s3_1x39": 3, "1s_12c_12d_3p_12dd": 3, "1s_3c": 3, "1s_c_d_ld_dd": 4, "s2_4x": 4, "1s_4c": 4,
    "1s_c_d": 2, "cep_dcep": 2,
}  # fmt: skip


def stock() -> Any:
    """PocketSphinx's own class, whose methods pass by any that a subclass has put in their place."""
    import pocketsphinx

    return pocketsphinx.Decoder


def _set_mean(decoder: Any, mean: np.ndarray) -> None:
    if decoder.config["cmn"] != "none":
        stock().set_cmn(decoder, ",".join(map(str, mean.tolist())))


def utterance_mean(cepstra: np.ndarray) -> np.ndarray:
    """The mean that PocketSphinx takes off a whole utterance. Frames with c0 under 0 do not count."""
    is_audible = cepstra[:, 0] >= 0
    return cepstra[is_audible].mean(axis=0) if is_audible.any() else cepstra.mean(axis=0)


def feed_whole(decoder: Any, cepstra: np.ndarray, no_search: bool = False, *, own_mean: bool = True) -> None:
    """A decoder that has once had a chunk keeps to its running mean, so `own_mean` sets that to the utterance's."""
    cepstra = np.array(cepstra, np.float32, order="C")
    removes_mean = decoder.config["cmn"] != "none"
    if removes_mean and not (cepstra[:, 0] >= 0).any():
        cepstra[:, 0] -= cepstra[:, 0].min()  # batch CMN skips frames with c0 < 0, and would divide by zero
    if removes_mean and own_mean:
        _set_mean(decoder, utterance_mean(cepstra))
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
        self._last_cepstrum: np.ndarray | None = None  # as the decoder got it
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
        if len(cepstra):
            self._last_cepstrum = cepstra[-1]
        self._process(cepstra, no_search)

    def _process(self, cepstra: np.ndarray, no_search: bool) -> None:
        process_cep = stock().process_cep
        for start in range(0, len(cepstra), PIECE_FRAMES):
            if start % MEAN_HOLDS_FRAMES == 0:
                _set_mean(self._decoder, self._decoders_mean)
            process_cep(self._decoder, cepstra[start : start + PIECE_FRAMES].tobytes(), no_search, False)

    def heard(self) -> Frames | None:
        """All that the decoder has had, with the means that were taken off, if it was kept."""
        return self._kept.peek() if self._kept else None

    def end_utterance(self) -> None:
        """Ends the decoder's utterance, and leaves the mean with it for the next."""
        # PocketSphinx searches the frames that its deltas hold back only if its own front end has samples left.
        # After cepstra it has none. So we repeat the last frame, as it would.
        if self._last_cepstrum is not None:
            held_back = _LOOK_AHEAD_FRAMES.get(self._decoder.config["feat"], 0)
            self._process(np.tile(self._last_cepstrum, (held_back, 1)), no_search=False)
        stock().end_utt(self._decoder)
        _set_mean(self._decoder, self.mean)
