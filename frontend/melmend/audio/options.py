"""The `input` section of a configuration."""

from typing import Literal

from pydantic import Field

from melmend.base.options import Options

MIN_RATE_HZ, MAX_RATE_HZ = 1000, 768_000
MAX_CHANNELS = 64

# For headerless files: libsndfile's subtype and byte order.
ENCODINGS = {
    "s16le": ("PCM_16", "LITTLE"), "s16be": ("PCM_16", "BIG"), "s24le": ("PCM_24", "LITTLE"),
    "s24be": ("PCM_24", "BIG"), "s32le": ("PCM_32", "LITTLE"), "s32be": ("PCM_32", "BIG"),
    "f32le": ("FLOAT", "LITTLE"), "f32be": ("FLOAT", "BIG"), "u8": ("PCM_U8", "FILE"), "s8": ("PCM_S8", "FILE"),
    "ulaw": ("ULAW", "FILE"), "alaw": ("ALAW", "FILE"), "gsm": ("GSM610", "FILE"),
    "vox": ("VOX_ADPCM", "FILE"),
}  # fmt: skip
Encoding = Literal[
    "s16le", "s16be", "s24le", "s24be", "s32le", "s32be", "f32le", "f32be", "u8", "s8", "ulaw", "alaw", "gsm", "vox"
]


class InputOptions(Options):
    channel: int | Literal["mix", "each"] = Field("mix", description="A channel from 1, their mean, or each apart")
    raw_rate_hz: int | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="For files with no header")
    raw_encoding: Encoding | None = Field(None, description="null: what the file's extension says, or s16le")
    raw_channels: int = Field(1, ge=1, le=MAX_CHANNELS)
    raw_header_bytes: int | None = Field(None, ge=0, description="Skip this much of any file; the rest is headerless")
    relabel_rate_hz: int | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="Take any file for this rate")
    mixing: Literal["mean", "htk"] = Field("mean", description="htk: in whole numbers, and mono serves as any channel")
