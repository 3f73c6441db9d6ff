"""The tables that make a folder of features a Kaldi data directory, cut down to the utterances that it holds."""

import logging
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from functools import cache
from pathlib import Path

from melmend import ConfigError
from melmend_integration.kaldi.data_dir import DataDirRecording, optional_table

Table = dict[str, str]

# The tables that do not depend on the features, by what their first column holds.
_BY_UTTERANCE = ("text", "segments", "utt2dur", "utt2lang", "utt2uniq", "utt2warp")
_BY_SPEAKER = ("spk2gender", "spk2warp")
_BY_RECORDING = ("wav.scp", "reco2dur", "reco2file_and_channel")
log = logging.getLogger("melmend")


def table_bytes(table: Mapping[str, object]) -> bytes:
    """Sorted by bytes, as Kaldi's scripts demand."""
    rows = {key.encode(): f"{key} {value}".rstrip().encode(errors="surrogateescape") for key, value in table.items()}
    return b"".join(rows[key] + b"\n" for key in sorted(rows))


def warn_of_stale_tables(folder: Path, new_names: Container[str]) -> None:
    """They may be somebody's own work, so they stay."""
    for name in (*_BY_UTTERANCE, *_BY_SPEAKER, *_BY_RECORDING, "cmvn.scp"):
        if name not in new_names and (folder / name).exists():
            log.warning("%s is left from before, and may not fit these features; remove or remake it", folder / name)


def _source_table(wav_scp: Path, name: str) -> Table:
    try:
        return optional_table(wav_scp if name == "wav.scp" else wav_scp.with_name(name))
    except ConfigError as error:  # the features are written by now, and they did not need it
        log.warning("%s; that table is not copied", error)
        return {}


def tables_for(recordings: Sequence[DataDirRecording]) -> dict[str, Table]:
    """By file name. Without utt2spk, each utterance is its own speaker, as Kaldi's manual advises."""
    source_table = cache(_source_table)
    tables: dict[str, Table] = defaultdict(dict)

    def copy_rows(names: Sequence[str], wav_scp: Path, source_key: str, key: str) -> None:
        for name in names:
            value = source_table(wav_scp, name).get(source_key)
            if value is not None:
                tables[name][key] = value

    utterances_by_speaker: dict[str, list[str]] = defaultdict(list)
    segment_count = 0
    for recording in recordings:
        wav_scp = recording.wav_scp
        speaker = source_table(wav_scp, "utt2spk").get(recording.utterance_id) or recording.id
        tables["utt2spk"][recording.id] = speaker
        utterances_by_speaker[speaker].append(recording.id)
        copy_rows(_BY_UTTERANCE, wav_scp, recording.utterance_id, recording.id)
        copy_rows(_BY_SPEAKER, wav_scp, speaker, speaker)
        segment = source_table(wav_scp, "segments").get(recording.utterance_id)
        if segment:
            segment_count += 1
            recording_id = segment.split()[0]
            copy_rows(_BY_RECORDING, wav_scp, recording_id, recording_id)
        else:
            copy_rows(_BY_RECORDING, wav_scp, recording.utterance_id, recording.id)

    if 0 < segment_count < len(recordings):  # one directory cannot describe both segments and whole recordings
        for name in ("segments", *_BY_RECORDING):
            tables.pop(name, None)
    for speaker, utterance_ids in utterances_by_speaker.items():
        tables["spk2utt"][speaker] = " ".join(sorted(utterance_ids, key=str.encode))
    return dict(tables)
