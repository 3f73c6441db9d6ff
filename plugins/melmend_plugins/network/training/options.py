from pathlib import Path
from typing import Literal

from pydantic import Field

from melmend import Options


class TrainingOptions(Options):
    steps: int = Field(7000, ge=1, description="Updates")
    batch_frames: int = Field(5760, ge=48, description="Frames in an update")
    width: int = Field(224, ge=8, le=1024, description="Channels in the trunk")
    learning_rate: float = Field(0.003, gt=0, description="The peak")
    spectral_weight: float = Field(0.15, ge=0, description="Weight of the log-mel's squared error")
    recognizer_weight: float = Field(1.0, ge=0, description="Weight of the recognizer's loss")
    sequence_share: float = Field(0.8, ge=0, le=1, description="Of that, the share over sequences and not frames")
    sequence_from_step: int = Field(2000, ge=0, description="Before it, frames alone count")
    held_out_noises: tuple[str, ...] = Field((), description="Kept to choose the model; empty: an eighth")
    real_share: float = Field(0.6, gt=0, lt=1, description="Of the examples, the share from the --real recordings")
    room_share: float = Field(0.45, ge=0, le=1, description="Of the damaged examples, the share put into a room")
    noise_share: float = Field(0.5, ge=0, le=1, description="Of those in a room or a narrow band, the share with noise")
    teacher: bool = Field(False, description="`best` supplies the targets of the --real recordings")
    start_from: Literal["bundled"] | Path | None = Field(None, description="A model to go on from, or `bundled`")


class HeadTrainingOptions(TrainingOptions):
    width: int = Field(256, ge=8, le=1024, description="Channels in the trunk")
    sequence_from_step: int = Field(0, ge=0, description="Before it, frames alone count")
    encoder: Literal["whisper-base", "whisper-small"] = "whisper-base"
    fresh_examples: int = Field(4, ge=1, description="Encoded for each update; the rest of it is replayed")
    replayed_examples: int = Field(16000, ge=1, description="Kept on disk for that, at about 0.6 MB each")
