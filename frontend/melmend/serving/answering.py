"""A worker's job: one stream of audio in, and the answers to it out."""

from collections.abc import Iterable, Iterator
from itertools import chain

from wyoming.asr import Transcript
from wyoming.audio import AudioChunk
from wyoming.event import Event
from wyoming.wake import Detect, Detection, NotDetected

from melmend.base.errors import InputError
from melmend.recognition.events import Event as TranscriberEvent
from melmend.recognition.final_pass import LONGEST_SECOND_PASS_S
from melmend.serving.blocks import Block, blocks_in
from melmend.serving.service import Service, name_of_spotted

LONGEST_COMMAND_S = LONGEST_SECOND_PASS_S  # under a grammar, memory grows until the stream ends


def _transcribe(service: Service, blocks: Iterable[Block], rate_hz: int) -> Iterator[Event]:
    """Under a grammar the stream is one command, as in `decode`. Otherwise it is cut at its pauses, as in `listen`."""
    transcriber = service.unused_transcriber()
    transcriber.start(rate_hz, one_utterance=service.takes_commands, partials=False)
    texts: list[str] = []

    def keep(events: list[TranscriberEvent]) -> None:
        texts.extend(event.text for event in events if event.accepted_words)

    for block in blocks:
        if service.takes_commands and block.end_s > LONGEST_COMMAND_S:
            raise InputError(f"the audio is past the limit of {LONGEST_COMMAND_S:g} s for a command")
        keep(transcriber.feed(block.samples))
    keep(transcriber.close())
    yield Transcript(" ".join(texts)).event()


def _detect(service: Service, phrases: tuple[str, ...], blocks: Iterable[Block], rate_hz: int) -> Iterator[Event]:
    transcriber = service.unused_transcriber(phrases)
    transcriber.start(rate_hz, partials=False)

    def detections(events: list[TranscriberEvent], timestamp_ms: int) -> list[Event]:
        names = [name_of_spotted(event.text, phrases) for event in events if event.kind == "wake"]
        return [Detection(name, timestamp_ms).event() for name in names]

    has_detected = False
    timestamp_ms = 0
    for block in blocks:
        timestamp_ms = block.timestamp_ms
        found = detections(transcriber.feed(block.samples), timestamp_ms)
        yield from found
        if found:
            has_detected = True
            transcriber.start(rate_hz, partials=False)  # or it would wait for a command, not for the next phrase
    found = detections(transcriber.close(), timestamp_ms)
    yield from found
    if not (has_detected or found):
        yield NotDetected().event()


def answers(service: Service, request: Event, chunks: Iterator[AudioChunk]) -> Iterator[Event]:
    """`request` is `transcribe` or `detect`. There is at least one chunk, and all have one format."""
    first = next(chunks)
    blocks = blocks_in(chain([first], chunks), first)
    if Detect.is_type(request.type):
        phrases = service.phrases_named(Detect.from_event(request).names or ())
        return _detect(service, phrases, blocks, first.rate)
    return _transcribe(service, blocks, first.rate)
