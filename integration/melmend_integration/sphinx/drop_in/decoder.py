"""`pocketsphinx.Decoder` with melmend in front of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx

from melmend import ConfigError, Frames, Meaning
from melmend_integration.sphinx import commands as judging
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.drop_in.chunks import Chunks
from melmend_integration.sphinx.drop_in.front_ends import STOCK_RATE_HZ, FrontEnds, as_pcm, front_end_settings, rates_hz
from melmend_integration.sphinx.drop_in.searches import SearchingDecoder
from melmend_integration.sphinx.feeding import ChunkFeeder, feed_whole
from melmend_integration.sphinx.grammar.search import search_settings, settings
from melmend_integration.sphinx.results import is_filler
from melmend_integration.sphinx.stray_talk import without_stray_talk
from melmend_integration.sphinx.viterbi.model import search_model_of

LEAST_SPEECH_SHARE = 0.2  # with less, an utterance's own mean is the noise's
CARRIED_S = 1.5  # the most audio after a keyword that goes on to the next search
NULL_SEGMENT = "(NULL)"  # a grammar's arc that has no word; PocketSphinx's lattice pass, which is off, would hide it


class Decoder(SearchingDecoder):
    """Takes what `pocketsphinx.Decoder` takes, and audio at any `samprate`.

    `melmend` chooses the configuration: a preset, a file, a dict or a `FrontEnd`. By default chunks get `live`, and
    audio with `full_utt=True` gets `auto`. Chunks under one that cannot stream get `live`, and then a second pass.
    `commands` is a file of phrases, in place of a grammar. With `reject`, `hyp()` under a grammar is None unless the
    utterance has ended as a whole sentence of it, with a confidence of `reject_threshold` or more.
    """

    def __init__(
        self,
        *arguments: Any,
        melmend: Any = None,
        commands: str | os.PathLike[str] | None = None,
        reject: bool = False,
        reject_threshold: float = judging.THRESHOLD,
        **options: Any,
    ) -> None:
        if not 0 <= reject_threshold <= 1:
            raise ConfigError(f"reject_threshold runs from 0 to 1, not to {reject_threshold}")
        config = arguments[0] if len(arguments) == 1 and isinstance(arguments[0], pocketsphinx.Config) else None
        config = pocketsphinx.Config(*arguments, **options) if config is None else config
        self._choice, self._commands, self._utterances = melmend, Path(commands) if commands else None, 0
        self.reject, self.reject_threshold = reject, reject_threshold
        self._built_for: tuple = ()
        with self._making_our_own_search(config, self._commands), self._starting(config, options.get("samprate")):
            super().__init__(config)

    @contextmanager
    def _starting(self, config: Any, given_hz: float | None) -> Iterator[None]:
        """PocketSphinx gets cepstra, so its own front end must not be held to the audio's rate."""
        stated_hz = config["samprate"]
        audio_hz, config["samprate"] = rates = rates_hz(config, given_hz if stated_hz == STOCK_RATE_HZ else stated_hz)
        try:
            yield
        finally:
            config["samprate"] = audio_hz
        if (built_for := (rates, front_end_settings(config))) != self._built_for:
            self._front_ends, self._built_for = FrontEnds(self._choice, config, *rates), built_for
        self._chunks: Chunks | None = None
        self._heard: Frames | None = None  # under a grammar
        self._confidence: float | None = None
        self._carried: tuple[str | None, bytes, int] = (None, b"", 0)
        self._has_heard = self._is_open = self._has_told = False

    def reinit(self, config: Any = None) -> None:
        new, given_hz = (self.config, self.config["samprate"]) if config is None else (config, None)
        self._commands = self._commands if config is None else None
        with self._making_our_own_search(new, self._commands), self._starting(new, given_hz):
            super().reinit(config)

    def reinit_feat(self, config: Any = None) -> None:
        with self._starting(*((self.config, self.config["samprate"]) if config is None else (config, None))):
            super().reinit_feat(config)

    def _raw_log(self) -> Path | None:
        return Path(folder, f"{self._utterances - 1:09}.raw") if (folder := self.config["rawlogdir"]) else None

    def start_utt(self) -> None:
        super().start_utt()
        self._utterances += 1
        self._is_open, self._has_told, self._heard, self._confidence = True, False, None, None

    def _new_feeder(self) -> ChunkFeeder:
        return ChunkFeeder(self, has_heard=self._has_heard, keeps=self.get_fsg() is not None)

    def process_raw(self, data: Any, no_search: bool = False, full_utt: bool = False) -> None:
        pcm = as_pcm(data, self.config["input_endian"])
        if self._is_open and (path := self._raw_log()):
            with path.open("ab") as file:
                file.write(pcm)
        if self._chunks is None:
            (search, lead, context_bytes), self._carried = self._carried, (None, b"", 0)
            if full_utt and self._process_whole(np.frombuffer(pcm, "<i2", len(pcm) // 2), no_search):
                return
            carried = (lead, context_bytes) if search != self._active_search() and not full_utt else (b"", 0)
            self._chunks = Chunks(self, self._front_ends, self._new_feeder(), *carried)
        self._chunks.feed(pcm, no_search)

    def _process_whole(self, samples: np.ndarray, no_search: bool) -> bool:
        """False if the audio is better taken as a stream."""
        result = self._front_ends.whole(samples, self._front_ends.audio_hz)
        if not len(result.features):
            return True
        is_sparse = result.speech is not None and result.speech.mean() < LEAST_SPEECH_SHARE
        if is_sparse and (not self._choice or (self._front_ends.has_second_pass and self.get_fsg())):
            return False
        feed_whole(self, result.features, no_search)
        self._heard = Frames(result.features, result.speech)
        return True

    def process_cep(self, data: Any, no_search: bool = False, full_utt: bool = False) -> None:
        cepstra = np.frombuffer(
            bytes(data), np.float32, len(data) // 4 // self.config["ceplen"] * self.config["ceplen"]
        )
        if self.get_fsg():
            cepstra = cepstra.reshape(-1, self.config["ceplen"])
            self._heard = Frames(np.concatenate([self._heard.features, cepstra]) if self._heard else cepstra)
        super().process_cep(data, no_search, full_utt)

    def _end(self, feeder: ChunkFeeder) -> None:
        super().end_utt()
        feeder.keep_mean()
        self._has_heard, self._heard = feeder.has_heard, feeder.heard()

    def _search_again(self, frames: Frames) -> None:
        super().start_utt()
        self._utterances, self._confidence = self._utterances + 1, None
        (feeder := self._new_feeder()).feed(frames)
        self._end(feeder)
        if path := self._raw_log():
            path.unlink(missing_ok=True)

    def _try_without_fainter_talk(self) -> None:
        """Fainter speech beyond a pause is somebody else's if it spoils what is a sure command without it."""
        cleared = (heard := self._heard) and without_stray_talk(heard, by_level_alone=True)
        if heard and cleared and (confidence := self.command_confidence()) < judging.THRESHOLD:
            self._search_again(cleared)
            if self.command_confidence() < judging.THRESHOLD:
                self._search_again(heard)
                self._confidence = confidence

    def end_utt(self) -> None:
        chunks, self._chunks, self._is_open = self._chunks, None, False
        if chunks is None:
            return super().end_utt()
        chunks.feed(b"", last=True)
        self._end(chunks.feeder)
        spots_keywords = self._active_search() in self._keywords
        # A program that has acted on a keyword must still find it there.
        if (
            not (spots_keywords and self._has_told)
            and (frames := chunks.second_pass(self._takes_commands())) is not None
        ):
            self._search_again(frames)
        if self._takes_commands() and not chunks.is_long:
            self._try_without_fainter_talk()
        if spots_keywords and (ends := [segment.end_frame for segment in super().seg() or ()]):
            self._carried = self._active_search(), *chunks.audio_after(max(ends) + 1, CARRIED_S)

    def get_cmn(self, update: bool = False) -> str:
        if self._chunks is None or self.config["cmn"] == "none":
            return super().get_cmn(update)
        return ",".join(f"{value:g}" for value in (self._chunks.mean_so_far() if update else self._chunks.feeder.mean))

    def set_cmn(self, cmn: str) -> None:
        super().set_cmn(cmn)
        if self._chunks:
            self._chunks.feeder.take_the_decoders_mean()

    def command_confidence(self) -> float:
        """The chance that the sentence which a grammar found in the last utterance is what was said."""
        if self._confidence is None and not self._is_open:
            hypothesis, fsg, self._confidence = super().hyp(), self.get_fsg(), 0.0
            if hypothesis and fsg and self._heard and (self._meaning_of(hypothesis) or fsg.accept(hypothesis.hypstr)):
                aligner, stock = Aligner(search_model_of(self.config), self._lexicon), super()
                self._confidence = judging.command_confidence(aligner, stock, self._heard)
        return self._confidence or 0.0

    def _takes_commands(self) -> bool:
        return self.get_fsg() is not None and self._active_search() != "_align"

    def _is_rejected(self) -> bool:
        return self.reject and self._takes_commands() and not 0 < self.command_confidence() >= self.reject_threshold

    def hyp(self) -> Any:
        if self._is_rejected() or (hypothesis := super().hyp()) is None:
            return None
        self._has_told = True
        if self.reject and self._confidence:
            hypothesis.prob = self._confidence
        return hypothesis

    def seg(self) -> Any:
        segments = None if self._is_rejected() else super().seg()
        if segments is None:
            return None
        self._has_told = True
        if self.get_fsg() is None:
            return segments
        return [segment for segment in segments if segment.word != NULL_SEGMENT]

    def set_alignment(self, alignment: Any = None) -> None:
        is_ended_under_grammar = self.get_fsg() is not None and not self._is_open
        if alignment is None and is_ended_under_grammar and self._heard:
            self._make_segments_alignable(self._heard)
        super().set_alignment(alignment)

    def _make_segments_alignable(self, heard: Frames) -> None:
        """PocketSphinx aligns only segments that are all words and reach the last frame; else we search again."""
        segments = list(super().seg() or ())
        if not segments:
            return
        entries = [segment.word for segment in segments]
        if NULL_SEGMENT not in entries and segments[-1].end_frame + 1 >= len(heard):
            return
        with settings(self.config, search_settings(self.config)):
            self.set_align_text(" ".join(entry for entry in entries if not is_filler(entry)))
        super().start_utt()
        self._utterances += 1
        feed_whole(self, heard.features)
        super().end_utt()
        raw_log = self._raw_log()
        if raw_log:
            raw_log.unlink(missing_ok=True)

    def _meaning_of(self, hypothesis: Any) -> Meaning | None:
        automaton = self._automata.get(self._active_search() or "")
        return automaton.meaning(hypothesis.hypstr.split()) if automaton and hypothesis else None

    def meaning(self) -> Meaning | None:
        """The `intent` and the `slots` of `hyp()`, under a JSGF grammar or commands."""
        return self._meaning_of(self.hyp())
