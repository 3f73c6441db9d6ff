"""The `input` section of a configuration."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from melmend.base.options import Options

MIN_RATE_HZ = 1000
MAX_RATE_HZ = 768_000
USUAL_RATE_HZ = 16000  # where neither the audio nor the user gives a rate
MAX_CHANNELS = 64

# For headerless files: libsndfile's subtype and byte order.
ENCODINGS = {
    "s16le": ("PCM_16", "LITTLE"), "s16be": ("PCM_16", "BIG"), "s24le": ("PCM_24", "LITTLE"),
    "s24be": ("PCM_24", "BIG"), "s32le": ("PCM_32", "LITTLE"), "s32be": ("PCM_32", "BIG"),
    "f32le": ("FLOAT", "LITTLE"), "f32be": ("FLOAT", "BIG"), "u8": ("PCM_U8", "FILE"), "s8": ("PCM_S8", "FILE"),
    "ulaw": ("ULAW", "FILE"), "alaw": ("ALAW", "FILE"), "gsm": ("GSM610", "FILE"),
    "vox": ("VOX_ADPCM", "FILE"),
}  # fmt: skip
# libsndfile's subtypes in which every sample has the same size.
SAMPLE_BYTES = {"PCM_U8": 1, "PCM_S8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4,
                "DOUBLE": 8}  # fmt: skip
Encoding = Literal[
    "s16le", "s16be", "s24le", "s24be", "s32le", "s32be", "f32le", "f32be", "u8", "s8", "ulaw", "alaw", "gsm", "vox"
]


class InputOptions(Options):
    channel: int | Literal["mix", "each"] = Field("mix", description="A channel from 1, their mean, or each apart")
    track: int | None = Field(None, ge=1, description="A video's sound track, from 1; null: its default track")
    raw_rate_hz: int | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="For files with no header")
    raw_encoding: Encoding | None = Field(None, description="null: what the file's extension says, or s16le")
    raw_channels: int = Field(1, ge=1, le=MAX_CHANNELS)
    raw_header_bytes: int | None = Field(None, ge=0, description="Skip this much of any file; the rest is headerless")
    relabel_rate_hz: int | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="Take any file for this rate")
    warp_table: Path | None = Field(None, description="For Kaldi's profiles: lines of an id and its warp factor")
    speaker_table: Path | None = Field(None, description="An utt2spk, if the ids of `warp_table` are speakers")
    mixing: Literal["mean", "even", "htk"] = Field(
        "mean",
        description="mean: of the channels, but surround sound gives its centre; even: always the mean; "
        "htk: the mean in whole numbers, and mono serves as any channel",
    )
