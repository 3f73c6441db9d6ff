"""`pocketsphinx.Decoder` with melmend in front of it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pocketsphinx

from melmend import ConfigError, Frames, Judgement, Meaning, Transcriber, Word
from melmend_integration.sphinx.drop_in.adapter import DecoderRecognizer, DecoderStream
from melmend_integration.sphinx.drop_in.front_ends import STOCK_RATE_HZ, FrontEnds, as_pcm, front_end_settings, rates_hz
from melmend_integration.sphinx.drop_in.recent_audio import CarriedAudio, RecentAudio
from melmend_integration.sphinx.drop_in.searches import SearchingDecoder
from melmend_integration.sphinx.feeding import feed_whole
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.rules import Grammar
from melmend_integration.sphinx.grammar.search import search_settings, settings
from melmend_integration.sphinx.grammar.sentences import read_sentences
from melmend_integration.sphinx.judging import THRESHOLD
from melmend_integration.sphinx.judging.rival_words import RivalOptions
from melmend_integration.sphinx.results import is_filler, segment_of

LEAST_SPEECH_SHARE = 0.2  # with less, an utterance's own mean is the noise's
LONGEST_CARRIED_S = 1.5  # of the audio after a keyword, which goes on to the next search
NULL_SEGMENT = "(NULL)"  # a grammar's arc that has no word; PocketSphinx's lattice pass, which is off, would hide it
_FLOAT_BYTES = 4


class _LiveUtterance(NamedTuple):
    """One that is going through a transcriber."""

    transcriber: Transcriber
    recent_audio: RecentAudio


class Decoder(SearchingDecoder):
    """`pocketsphinx.Decoder`, with the audio repaired. It takes the same arguments, and audio at any `samprate`.

    `melmend` chooses the configuration: a preset, a file, a dict or a `FrontEnd`. By default chunks get `live`, and
    audio with `full_utt=True` gets `auto`. Chunks under one that cannot stream get `live`, and then a second pass.
    `commands` is a file of phrases, and `sentences` one of Home Assistant's templates, in place of a grammar. With
    `reject`, `hyp()` under a grammar is None unless the utterance has ended as a whole sentence of it, with a
    confidence of `reject_threshold` or more. `rival_words` and `rival_lm` are as for the recognizer in YAML.
    """

    def __init__(
        self,
        *arguments: Any,
        melmend: Any = None,
        commands: str | os.PathLike[str] | None = None,
        sentences: str | os.PathLike[str] | None = None,
        reject: bool = False,
        reject_threshold: float = THRESHOLD,
        rival_words: bool = True,
        rival_lm: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        if not 0 <= reject_threshold <= 1:
            raise ConfigError(f"reject_threshold runs from 0 to 1, not to {reject_threshold}")
        if commands and sentences:
            raise ConfigError("give only one of commands and sentences")
        has_config = len(arguments) == 1 and isinstance(arguments[0], pocketsphinx.Config)
        config = arguments[0] if has_config else pocketsphinx.Config(*arguments, **options)
        self.reject = reject
        self.reject_threshold = reject_threshold
        self._rival_options = RivalOptions(rival_words, Path(rival_lm) if rival_lm else None)
        self._chosen_config = melmend
        self._read_grammar: Callable[[], Grammar] | None = None
        if commands:
            self._read_grammar = partial(read_commands, Path(commands))
        elif sentences:
            self._read_grammar = partial(read_sentences, Path(sentences))
        self._stream = DecoderStream(self)
        self._recognizer = DecoderRecognizer(stream=self._stream)
        self._front_ends_key: tuple = ()
        with self._making_our_own_search(config, self._read_grammar), self._starting(config, options.get("samprate")):
            super().__init__(config)
        if reject and self._takes_commands():
            self._judge().load()
            self._transcriber_for_chunks().load()

    @contextmanager
    def _starting(self, config: Any, given_hz: float | None) -> Iterator[None]:
        """Round PocketSphinx's start. It gets cepstra, so its own front end must not be held to the audio's rate."""
        if config["samprate"] != STOCK_RATE_HZ:
            given_hz = config["samprate"]
        audio_hz, model_hz = rates_hz(config, given_hz)
        config["samprate"] = model_hz
        try:
            yield
        finally:
            config["samprate"] = audio_hz

        key = (audio_hz, model_hz, front_end_settings(config))
        if key != self._front_ends_key:
            self._front_ends = FrontEnds(self._chosen_config, config, audio_hz, model_hz, self._recognizer)
            self._front_ends_key = key
        self._stream.reset()
        self._live: _LiveUtterance | None = None
        self._judgement: Judgement | None = None
        self._utterance_search: str | None = None  # the name of the search that had the last utterance
        self._carried = CarriedAudio()
        self._carried_from_search: str | None = None
        self._is_in_utterance = False

    def reinit(self, config: Any = None) -> None:
        if config is not None:
            self._read_grammar = None
        new_config = self.config if config is None else config
        given_hz = self.config["samprate"] if config is None else None
        with self._making_our_own_search(new_config, self._read_grammar), self._starting(new_config, given_hz):
            super().reinit(config)

    def reinit_feat(self, config: Any = None) -> None:
        new_config = self.config if config is None else config
        given_hz = self.config["samprate"] if config is None else None
        with self._starting(new_config, given_hz):
            super().reinit_feat(config)

    def start_utt(self) -> None:
        super().start_utt()
        self._stream.utterance_count += 1
        self._stream.was_read = False
        self._stream.searched = None
        self._stream.missed = []
        self._utterance_search = self._active_search()
        self._is_in_utterance = True
        self._judgement = None

    def process_raw(self, data: Any, no_search: bool = False, full_utt: bool = False) -> None:
        pcm = as_pcm(data, self.config["input_endian"])
        raw_log = self._stream.raw_log()
        if raw_log and self._is_in_utterance:
            with raw_log.open("ab") as file:
                file.write(pcm)
        self._stream.no_search = no_search
        if self._live is None:
            carried = self._take_carried_audio()
            if full_utt:
                self._process_whole(pcm, no_search)
                return
            self._start_live(self._transcriber_for_chunks(), carried)
        self._feed(pcm)

    def _transcriber_for_chunks(self) -> Transcriber:
        """A program that rejects wants its commands right, so by default they get the second pass."""
        if self.reject and self._takes_commands() and not self._chosen_config:
            return self._front_ends.for_whole_commands
        return self._front_ends.for_chunks

    def _take_carried_audio(self) -> CarriedAudio:
        """It goes only to another search: the same one has had it already."""
        carried = self._carried
        self._carried = CarriedAudio()
        return carried if self._carried_from_search != self._active_search() else CarriedAudio()

    def _start_live(self, transcriber: Transcriber, carried: CarriedAudio) -> None:
        rate_hz = self._front_ends.audio_hz
        transcriber.start(rate_hz, one_utterance=True, partials=False, context=carried.context)
        self._stream.open()
        self._live = _LiveUtterance(transcriber, RecentAudio(rate_hz, carried.context))
        self._feed(carried.following)

    def _feed(self, pcm: bytes) -> None:
        assert self._live is not None
        self._live.recent_audio.add(pcm)
        with self._running_the_search():
            self._live.transcriber.feed(pcm)

    def _process_whole(self, pcm: bytes, no_search: bool) -> None:
        """A command gets the answer that chunks would. Otherwise PocketSphinx gets every frame, in one piece."""
        front_ends = self._front_ends
        if self._takes_commands() and front_ends.whole_tells_speech:
            self._start_live(front_ends.for_whole_commands, CarriedAudio())
            self._feed(pcm)
            return
        samples = np.frombuffer(pcm, "<i2", len(pcm) // 2)
        result = front_ends.whole(samples, front_ends.audio_hz)
        if not len(result.features):
            return
        is_sparse = result.speech is not None and result.speech.mean() < LEAST_SPEECH_SHARE
        if is_sparse and not self._chosen_config:
            self._start_live(front_ends.for_chunks, CarriedAudio())
            self._feed(pcm)
            return
        with self._running_the_search():
            feed_whole(self, result.features, no_search)
        self._stream.searched = Frames(result.features, result.speech)

    def process_cep(self, data: Any, no_search: bool = False, full_utt: bool = False) -> None:
        if self.get_fsg():  # the confidence needs them
            width = self.config["ceplen"]
            raw = bytes(data)
            frame_count = len(raw) // (_FLOAT_BYTES * width)
            cepstra = np.frombuffer(raw, np.float32, frame_count * width).reshape(frame_count, width)
            if self._stream.searched:
                cepstra = np.concatenate([self._stream.searched.features, cepstra])
            self._stream.searched = Frames(cepstra)
        with self._running_the_search():
            super().process_cep(data, no_search, full_utt)

    def end_utt(self) -> None:
        live = self._live
        self._live = None
        self._is_in_utterance = False
        with self._running_the_search():
            if live is None:
                super().end_utt()
                self._stream.look_for_missed_sentence()
                return
            outcome = live.transcriber.close()[-1]
        # A model that cannot be judged must say so once the program asks.
        if outcome.confidence is not None and self._stream.can_judge:
            self._judgement = Judgement(outcome.words, outcome.runner_up.words if outcome.runner_up else [])
        if self._spots_keywords():
            self._carry_over(live.recent_audio)

    def _carry_over(self, recent_audio: RecentAudio) -> None:
        end_frames = [segment.end_frame for segment in super().seg() or ()]
        if end_frames:
            keyword_end_s = (max(end_frames) + 1) / self.config["frate"]
            self._carried = recent_audio.carried_from(keyword_end_s, LONGEST_CARRIED_S)
            self._carried_from_search = self._active_search()

    def get_cmn(self, update: bool = False) -> str:
        feeder = self._stream.feeder
        if feeder is None or self._live is None or self.config["cmn"] == "none":
            return super().get_cmn(update)
        mean = feeder.mean
        if update:  # the audio that is still held back counts too, unrepaired
            held_back = self._live.recent_audio.samples_from(self._stream.frame_count / self.config["frate"])
            mean = feeder.mean_with(self._front_ends.plain.features(held_back, self._front_ends.audio_hz))
        return ",".join(f"{value:g}" for value in mean)

    def set_cmn(self, cmn: str) -> None:
        super().set_cmn(cmn)
        if self._stream.feeder:
            self._stream.feeder.take_the_decoders_mean()

    def _forget(self, name: str) -> None:
        super()._forget(name)
        if name == self._utterance_search:
            self._utterance_search = None

    def _has_last_utterance(self) -> bool:
        """PocketSphinx keeps a result for each search. We know only the last utterance's frames and confidence."""
        return self._active_search() == self._utterance_search

    def _missed_words(self) -> list[Word]:
        return self._stream.missed if self._has_last_utterance() else []

    def judgement(self) -> Judgement:
        """The words that a grammar found in the last utterance, each with its confidence, and a close runner-up.

        It has the words of a rejected sentence too. It has none until the utterance has ended.
        """
        if self._is_in_utterance:
            return Judgement([])
        if self._judgement is None:
            searched = self._stream.searched
            if not (searched and self.get_fsg() and self._has_last_utterance()):
                return Judgement([])
            words = self._stream.words()
            if not words:
                return Judgement([])
            self._judgement = self._stream.judgement(words, searched, self.config["frate"])
        return self._judgement

    def command_confidence(self) -> float:
        """The chance that the sentence which a grammar found in the last utterance is what was said."""
        return self.judgement().confidence

    def _is_rejected(self) -> bool:
        if not (self.reject and self._takes_commands()):
            return False
        return not self._has_last_utterance() or self._recognizer.rejects(self.command_confidence())

    def _found_hypothesis(self) -> Any:
        hypothesis = super().hyp()
        missed = self._missed_words()
        if not missed:
            return hypothesis
        text = " ".join(word.text for word in missed)
        return pocketsphinx.Hypothesis(text, hypothesis.score if hypothesis else 0.0, 1.0)

    def _found_segments(self) -> Any:
        missed = self._missed_words()
        return [segment_of(word, self.config["frate"]) for word in missed] if missed else super().seg()

    def hyp(self) -> Any:
        hypothesis = None if self._is_rejected() else self._found_hypothesis()
        if hypothesis is None:
            return None
        self._stream.was_read = True
        if self.reject and self._judgement and self._has_last_utterance():
            hypothesis.prob = self._judgement.confidence
        return hypothesis

    def seg(self) -> Any:
        segments = None if self._is_rejected() else self._found_segments()
        if segments is None:
            return None
        self._stream.was_read = True
        if self.get_fsg() is None:
            return segments
        return [segment for segment in segments if segment.word != NULL_SEGMENT]

    def set_alignment(self, alignment: Any = None) -> None:
        is_ended_under_grammar = self.get_fsg() is not None and not self._is_in_utterance
        if alignment is None and is_ended_under_grammar and self._stream.searched:
            self._make_segments_alignable(self._stream.searched)
        super().set_alignment(alignment)

    def _make_segments_alignable(self, searched: Frames) -> None:
        """PocketSphinx aligns only segments that are all words and reach the last frame; else we search again."""
        segments = list(self._found_segments() or ())
        if not segments:
            return
        entries = [segment.word for segment in segments]
        is_whole = NULL_SEGMENT not in entries and segments[-1].end_frame + 1 >= len(searched)
        if is_whole and not self._missed_words():
            return
        with settings(self.config, search_settings(self.config)):
            self.set_align_text(" ".join(entry for entry in entries if not is_filler(entry)))
        self._stream.start_again()
        feed_whole(self, searched.features)
        super().end_utt()
        self._stream.remove_empty_log()

    def meaning(self) -> Meaning | None:
        """What `hyp()` means, under a JSGF grammar, commands or sentences.

        Its slots have their `confidences` once the utterance has ended.
        """
        hypothesis = self.hyp()
        if hypothesis is None or self._active_search() not in self._automata:
            return None
        return self._meaning_of(hypothesis.hypstr, self._word_confidences(hypothesis.hypstr.split()))

    def _word_confidences(self, texts: list[str]) -> list[float]:
        """Of the words of `hyp()`. None at all while they cannot be judged."""
        try:
            words = self.judgement().words
        except ConfigError:  # a model that cannot be judged still has meanings
            return []
        if [word.text for word in words] != texts:
            return []
        return [word.confidence for word in words]
