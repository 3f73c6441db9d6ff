"""Turns corpus folders into the bundled networks' training set: gather_speech.py OUT DATA_DIR CORPUS_DIR...

DATA_DIR holds the folders that docs/model-card.md lists. Each CORPUS_DIR is known by the files in it.
OUT/clean gets the speech that can serve as its own clean target, and OUT/real the rest. Each holds links to the
recordings and a `text` of those that have a transcript. An id starts with its speaker, where the corpus names one.
"""

import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

TEST_SPEAKERS = ("c1a71237085b", "372293e65cda")  # of Common Voice
SPEAKER_ID_CHARACTERS = 12
AUDIO = (".flac", ".opus", ".wav", ".mp3")


class Clip(NamedTuple):
    part: str  # "clean" or "real"
    speaker: str
    path: Path
    text: str = ""


def recordings(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in AUDIO)


def read_transcripts(*paths: Path) -> dict[str, str]:
    """From files of `<id> <words>` lines. A file that does not exist is passed over."""
    texts = {}
    for path in paths:
        if path.exists():
            texts.update(line.split(maxsplit=1) for line in path.read_text().splitlines())
    return texts


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        if path.suffix == ".tsv":
            return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
        return list(csv.DictReader(file))


def small_sets(data: Path) -> Iterator[Clip]:
    speaker_places = {"librispeech-train": 0, "librispeech-untranscribed": 0, "an4-train": 1}  # among an id's parts
    for name, speaker_place in speaker_places.items():
        texts = read_transcripts(data / name / "text")
        for path in recordings(data / name):
            speaker = path.stem.split("-")[speaker_place]
            yield Clip("clean", speaker, path, texts.get(path.stem, ""))


def librispeech(folder: Path) -> Iterator[Clip]:
    texts = read_transcripts(*folder.rglob("*.trans.txt"))
    if not texts:
        return
    for path in recordings(folder):
        speaker = path.stem.split("-")[0]
        yield Clip("clean", speaker, path, texts[path.stem])


def common_voice(folder: Path) -> Iterator[Clip]:
    for validated in folder.rglob("validated.tsv"):
        rows_by_file = {}
        for table in sorted(validated.parent.glob("*.tsv")):
            rows_by_file |= {row["path"]: row for row in read_table(table) if "client_id" in row}
        for path in recordings(validated.parent / "clips"):
            row = rows_by_file.get(path.name, {})
            # Clips without a speaker's id were numbered as they came in, so neighbours mostly share one.
            speaker = row.get("client_id", "")[:SPEAKER_ID_CHARACTERS] or f"cv{path.stem[-8:-3]}"
            approved = int(row.get("up_votes") or 0) > int(row.get("down_votes") or 0)
            if speaker not in TEST_SPEAKERS:
                yield Clip("real", speaker, path, row["sentence"] if approved else "")


def first_common_voice(folder: Path) -> Iterator[Clip]:
    """Its first release names no speakers, so each clip's number stands for one."""
    for table in folder.rglob("cv-valid-dev.csv"):
        texts = {Path(row["filename"]).stem: row["text"] for row in read_table(table)}
        for path in recordings(table.parent):
            yield Clip("real", f"cv{path.stem[-6:]}", path, texts[path.stem])


def speechocean(folder: Path) -> Iterator[Clip]:
    if not (folder / "WAVE").is_dir():
        return
    texts = read_transcripts(folder / "train" / "text", folder / "test" / "text")
    for path in recordings(folder):
        yield Clip("real", path.parent.name, path, texts.get(path.stem, ""))


def speech_commands(folder: Path) -> Iterator[Clip]:
    """A file is WORD/SPEAKER_nohash_N.wav, or WORD_SPEAKER_nohash_N.wav."""
    for path in sorted(folder.rglob("*_nohash_*.wav")):
        *words, speaker = path.name.partition("_nohash_")[0].split("_")
        yield Clip("real", speaker, path, words[0] if words else path.parent.name)


def spelt_aloud(folder: Path) -> Iterator[Clip]:
    """Its table says what was to be spelt, not how it was said, so these have no transcript."""
    for path in recordings(folder / "audio_data"):
        yield Clip("real", path.stem[2:], path)


CORPUS_READERS = (librispeech, common_voice, first_common_voice, speechocean, speech_commands, spelt_aloud)


def plain_words(text: str) -> str:
    """The words in lower case. It is empty if they have digits or foreign letters, whose reading is a guess."""
    text = text.lower().replace("\u2019", "'")
    if re.search(r"[^\Wa-z]", text):
        return ""
    return " ".join(re.findall(r"[a-z]+(?:'[a-z]+)*", text))


def id_of(clip: Clip) -> str:
    """LibriSpeech's own ids are kept, so that an utterance in two folders is taken once."""
    stem = clip.path.name.partition(".")[0]
    if stem.startswith(f"{clip.speaker}-"):
        return stem
    return f"{clip.speaker}-{clip.path.parent.name}-{stem}"


def write_folder(folder: Path, clips: list[Clip]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clips_by_id = {id_of(clip): clip for clip in clips}
    lines = []
    for clip_id, clip in sorted(clips_by_id.items()):
        link = folder / f"{clip_id}{clip.path.suffix.lower()}"
        if not link.is_symlink():
            link.symlink_to(clip.path.resolve())
        words = plain_words(clip.text)
        if words:
            lines.append(f"{clip_id} {words}\n")
    (folder / "text").write_text("".join(lines))
    print(f"{folder}: {len(clips_by_id)} recordings, {len(lines)} with a transcript")


def main(out: Path, data: Path, *corpora: Path) -> None:
    clips = list(small_sets(data))
    for folder in corpora:
        found = [clip for read_corpus in CORPUS_READERS for clip in read_corpus(folder)]
        if not found:
            raise SystemExit(f"{folder}: holds no corpus that this script knows")
        clips += found
    for part in ("clean", "real"):
        write_folder(out / part, [clip for clip in clips if clip.part == part])


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    main(*map(Path, sys.argv[1:]))
