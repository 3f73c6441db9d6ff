"""The result for a whole recording."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from melmend.audio.arrays import MAX_FLOAT_PEAK
from melmend.audio.source import FULL_SCALE
from melmend.config.resolved import Config
from melmend.contract.recognizer import AudioRecognizer
from melmend.engine.chunk import Chunk
from melmend.engine.file_run import FileRun
from melmend.engine.spoken_passages import spoken_passages
from melmend.recognition.buffering import Passes, StreamBuffer
from melmend.recognition.endpointing import Span
from melmend.recognition.events import Event
from melmend.recognition.final_pass import LONGEST_SECOND_PASS_S, FinalPass
from melmend.recognition.searching import Searcher


def _short_recordings_samples(run: FileRun) -> np.ndarray | None:
    """The mono samples, unless they are too many for a second pass. The run can still read them all."""
    most_samples = LONGEST_SECOND_PASS_S * run.audio.rate_hz
    unread = iter(run.mono_blocks)
    read = []
    sample_count = 0
    for block, is_last in unread:
        read.append((block, is_last))
        sample_count += len(block)
        if sample_count > most_samples:
            break
    run.mono_blocks = chain(read, unread)
    return np.concatenate([block for block, _ in read]) if sample_count <= most_samples else None


def _as_one_utterance(samples: np.ndarray, rate_hz: int, config: Config, searcher: Searcher) -> Event:
    """As a stream of these samples would end."""
    # A file of floats may be louder than a stream takes. The networks do not depend on the level.
    excess = np.abs(samples).max(initial=0) / (FULL_SCALE * MAX_FLOAT_PEAK / 2)
    passes = Passes(config)
    buffer = StreamBuffer(passes, rate_hz)
    buffer.add(samples / max(excess, 1), last=True)
    return FinalPass(searcher, passes.second, buffer, Span(0, buffer.end), first_pass=None).event()


def _from_features(run: FileRun, config: Config, searcher: Searcher, chunks: Sequence[Chunk] | None) -> Event:
    can_stream = not (config.needs_clean or config.profile.whole_recording_key)
    samples = _short_recordings_samples(run) if searcher.takes_commands and can_stream else None
    if samples is not None:
        chunks = chunks or list(run.chunks())
        # A configuration that cannot tell speech from other sounds gives the recognizer every frame, as its paper does.
        if any(chunk.speech is not None for chunk in chunks):
            return _as_one_utterance(samples, run.audio.rate_hz, config, searcher)
    hypothesis = searcher.search_passages(spoken_passages(chunks or run.chunks(), config, run.profile))
    return searcher.conclude(hypothesis, run.audio.seconds_read)


def transcribe_run(run: FileRun, chunks: Sequence[Chunk] | None = None) -> Event:
    """Takes a run that has not been read yet. `chunks` are its chunks, if another run has made them already.

    Times count from the start of the audio, or of the video that holds it.
    """
    config = run.config
    searcher = Searcher(config, config.recognizer, run.profile)
    if isinstance(config.recognizer, AudioRecognizer):
        hypothesis = searcher.search_audio(run)
        event = searcher.conclude(hypothesis, run.audio.seconds_read)
    else:
        event = _from_features(run, config, searcher, chunks)
    return event.later(run.audio.start_s)
