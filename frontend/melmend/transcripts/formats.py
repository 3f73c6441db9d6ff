"""Transcripts in each output format. Times count from the start of the file."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError
from melmend.batch.inputs import as_key
from melmend.contract.recognizer import Meaning, Word
from melmend.recognition.events import Event
from melmend.transcripts.aligning import Aligned
from melmend.transcripts.cues.retiming import TimedWord, new_times
from melmend.transcripts.cues.speech import CueSpeech
from melmend.transcripts.cues.writing import SUBTITLE_FORMATS, write_cues, write_retimed
from melmend.transcripts.subtitles import cues_of_words
from melmend.transcripts.tiers import write_textgrid

# These hold one source each, with all its segments and channels.
DOCUMENT_SUFFIXES = {"srt": ".srt", "vtt": ".vtt", "ass": ".ass", "ssa": ".ssa", "textgrid": ".TextGrid"}
# Extensions that promise a format. Others, such as .txt, .hyp and .out, may hold anything.
_FORMAT_EXTENSIONS = {
    *DOCUMENT_SUFFIXES, "ctm", "json", "jsonl",
    "ttml", "dfxp", "itt", "smi", "sami", "sub", "sbv", "lrc", "scc", "mcc", "stl", "sup", "idx", "usf", "mpl",
    "eaf", "trs", "cha", "stm", "rttm", "mlf", "trn",
    "csv", "tsv", "xml", "html", "htm", "yaml", "yml", "rtf", "pdf", "doc", "docx", "odt", "xls", "xlsx", "ods",
    "gz", "bz2", "xz", "zip",
}  # fmt: skip
_FORMAT_OF_EXTENSION = {"webvtt": "vtt", "ndjson": "jsonl"}


@dataclass(frozen=True)
class Transcript:
    recording: Recording
    words: list[Word]
    end_s: float
    details: dict[str, Any] = field(default_factory=dict)  # more for its JSON
    aligned: Aligned | None = None
    subtitles: CueSpeech | None = None  # the subtitles that were aligned, if the text came from some

    def shown(self) -> list[Word]:
        """The words as subtitles show them: with an aligned text's punctuation, and what was not spoken of it."""
        return self.aligned.script.shown(self.aligned.words) if self.aligned else self.words


def output_format(asked: str | None, out: Path | None, offered: Sequence[str]) -> str:
    """The format that was asked for, or else the one that the output's name promises, or else the first offered."""
    if asked:
        return asked
    if out is None:
        return offered[0]
    extension = out.suffix.lower().removeprefix(".")
    extension = _FORMAT_OF_EXTENSION.get(extension, extension)
    if extension in offered:
        return extension
    if extension in _FORMAT_EXTENSIONS and not out.is_dir():
        raise ConfigError(
            f"{out}: this command does not write {out.suffix} files. "
            f"Use another extension, or give --format to write one of these under that name: {', '.join(offered)}"
        )
    return offered[0]


def source_id(recording: Recording) -> str:
    return recording.source_id or recording.id


def as_text(words: list[Word]) -> str:
    return " ".join(word.text for word in words)


def _json_times(unit: Word) -> dict[str, float]:
    return {"start": round(unit.start_s, 3), "end": round(unit.end_s, 3)}


def timed(word: Word) -> dict[str, Any]:
    """What JSON says of a word."""
    record: dict[str, Any] = {"word": word.text}
    if word.written:
        record["written"] = word.written
        record["spoken"] = word.spoken
    record |= _json_times(word)
    record["confidence"] = round(word.confidence, 3)
    if word.phones:
        record["phones"] = [{"phone": phone.text, **_json_times(phone)} for phone in word.phones]
    return record


def as_command(words: list[Word], meaning: Meaning | None) -> dict[str, Any]:
    """What JSON says of an utterance under a grammar."""
    confidence = min((word.confidence for word in words), default=0.0)
    record: dict[str, Any] = {"matched": bool(words), "confidence": round(confidence, 3)}
    record |= {"intent": None, "slots": {}, "parts": [], "values": {}, "confidences": {}}
    if meaning:
        record["intent"] = meaning.intent
        record["slots"] = meaning.slots
        record["parts"] = [{"name": name, "words": text} for name, text in meaning.parts]
        record["values"] = meaning.values
        for name in meaning.slots | meaning.values:
            # A recognizer that does not say which words a slot has is as sure of it as of the sentence.
            record["confidences"][name] = round(meaning.confidences.get(name, confidence), 3)
    return record


def as_runner_up(event: Event) -> dict[str, Any]:
    """What JSON says of the sentence that came close to the event's. It is empty if none did."""
    if event.runner_up is None:
        return {}
    record = as_command(event.runner_up.words, event.runner_up.meaning)
    kept = {key: record[key] for key in ("confidence", "intent", "slots", "values")}
    return {"runner_up": {"text": event.runner_up.text, **kept}}


def _single_words(phrase: Word) -> Iterator[Word]:
    """A keyword phrase has one span, which its words share by their lengths."""
    texts = phrase.text.split()
    letters = sum(map(len, texts))
    start_s = phrase.start_s
    for text in texts:
        end_s = start_s + (phrase.end_s - phrase.start_s) * len(text) / letters
        yield Word(text, start_s, end_s, phrase.confidence)
        start_s = end_s


def _ctm(transcripts: Iterable[Transcript], *, phones: bool) -> str:
    rows = []
    for transcript in transcripts:
        source = as_key(source_id(transcript.recording))
        channel = transcript.recording.channel or 1
        for word in transcript.words:
            units = word.phones if phones else _single_words(word)
            rows += [(source, channel, unit) for unit in units]
    rows.sort(key=lambda row: (row[0], row[1], row[2].start_s))  # as sclite needs them

    lines = []
    for source, channel, unit in rows:
        length_s = round(unit.end_s, 2) - round(unit.start_s, 2)
        lines.append(f"{source} {channel} {unit.start_s:.2f} {length_s:.2f} {unit.text} {unit.confidence:.3f}\n")
    return "".join(lines)


def _by_channel(transcripts: Iterable[Transcript], *, shown: bool) -> dict[int | None, list[Word]]:
    channels: dict[int | None, list[Word]] = {}
    for transcript in transcripts:
        words = transcript.shown() if shown else transcript.words
        channels.setdefault(transcript.recording.channel, []).extend(words)
    return {channel: sorted(words, key=lambda word: word.start_s) for channel, words in channels.items()}


def _retimed(subtitles: CueSpeech, aligned: Aligned, subtitle_format: str) -> str:
    words = []
    for form, word in zip(aligned.script.forms, aligned.words, strict=True):
        if word:
            words.append(TimedWord(form.at, form.at + len(form.text), word.start_s, word.end_s))
    return write_retimed(subtitles.file, new_times(subtitles, words), subtitle_format)


def _document(transcripts: Sequence[Transcript], document_format: str) -> str:
    if document_format not in SUBTITLE_FORMATS:
        end_s = max(transcript.end_s for transcript in transcripts)
        return write_textgrid(_by_channel(transcripts, shown=False), end_s)
    first = transcripts[0]
    if len(transcripts) == 1 and first.aligned and first.subtitles:
        return _retimed(first.subtitles, first.aligned, document_format)
    return write_cues(cues_of_words(_by_channel(transcripts, shown=True)), document_format)


def _text_line(transcript: Transcript) -> str:
    id_on_one_line = transcript.recording.id.splitlines()
    return " ".join(id_on_one_line + [word.text for word in transcript.words]) + "\n"


def _json_line(transcript: Transcript) -> str:
    record = {"id": transcript.recording.id, "text": as_text(transcript.words), **transcript.details}
    record["words"] = [timed(word) for word in transcript.words]
    return json.dumps(record) + "\n"


def rendered(transcripts: Iterable[Transcript], form: str) -> Iterator[str]:
    """Yields each piece of the output as soon as it can be written. A document takes the transcripts of one source."""
    if form in ("ctm", "phone-ctm"):
        yield _ctm(transcripts, phones=form == "phone-ctm")
    elif form in DOCUMENT_SUFFIXES:
        parts = list(transcripts)
        if parts:
            yield _document(parts, form)
    elif form == "text":
        yield from map(_text_line, transcripts)
    else:
        yield from map(_json_line, transcripts)
