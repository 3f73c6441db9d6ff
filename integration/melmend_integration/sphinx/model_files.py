"""The Gaussians, mixture weights and phone names of a Sphinx acoustic model."""

import re
import struct
from pathlib import Path

import numpy as np

from melmend import AcousticModel, ConfigError

VARIANCE_FLOOR = 1e-4
WEIGHT_FLOOR = 1e-7
NATS_PER_SENDUMP_STEP = 1024 * np.log(1.0001)


def _s3_words(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """What follows the text header and the byte-order mark, as integers and as floats."""
    body = path.read_bytes().split(b"endhdr\n", 1)[1]
    order = "<" if body[:4] == b"\x44\x33\x22\x11" else ">"
    return np.frombuffer(body, f"{order}i4", offset=4), np.frombuffer(body, f"{order}f4", offset=4)


def _gaussians(path: Path) -> np.ndarray:
    integers, floats = _s3_words(path)
    codebooks, streams, gaussians = integers[:3]
    values = floats[4 + streams :][: integers[3 + streams]]
    return values.astype(np.float32).reshape(codebooks, streams, gaussians, integers[3])


def _sendump(path: Path, streams: int) -> np.ndarray:
    raw = path.read_bytes()
    order = "<" if 0 < struct.unpack_from("<i", raw)[0] < 1000 else ">"
    position = 0
    while length := struct.unpack_from(f"{order}i", raw, position)[0]:
        position += 4 + length
    if re.search(rb"cluster_count [1-9]", raw[:position]):
        raise ValueError("its sendump is clustered")
    gaussians, senones = struct.unpack_from(f"{order}2i", raw, position + 4)
    steps = np.frombuffer(raw, np.uint8, offset=position + 12).reshape(streams, gaussians, senones)
    return np.exp(-NATS_PER_SENDUMP_STEP * steps.transpose(2, 0, 1)).astype(np.float32)


def _shares(path: Path) -> np.ndarray:
    integers, floats = _s3_words(path)
    counts = floats[4:][: integers[3]].astype(np.float32).reshape(integers[:3])
    return np.maximum(counts / np.maximum(counts.sum(axis=2, keepdims=True), WEIGHT_FLOOR), WEIGHT_FLOOR)


def read_transitions(folder: Path) -> np.ndarray:
    """(phones, states, states + 1)"""
    try:
        return _shares(folder / "transition_matrices")
    except (OSError, ValueError, IndexError) as error:
        raise ConfigError(f"{folder}: cannot read the model's transitions ({error})") from None


def read_acoustic_model(folder: Path) -> AcousticModel:
    try:
        means, variances = _gaussians(folder / "means"), _gaussians(folder / "variances")
        if (folder / "sendump").exists():
            weights = _sendump(folder / "sendump", means.shape[1])
        else:
            weights = _shares(folder / "mixture_weights")
    except (OSError, ValueError, IndexError, struct.error) as error:
        raise ConfigError(f"{folder}: cannot read the model's Gaussians ({error})") from None
    return AcousticModel(means, np.maximum(variances, VARIANCE_FLOOR), weights)


def read_phone_names(folder: Path) -> list[str]:
    """The context-independent phones, in the model's order."""
    raw = (folder / "mdef").read_bytes()
    if raw[:4] in (b"BMDF", b"FDMB"):
        order = "<" if raw[:4] == b"BMDF" else ">"
        counts_at = 12 + struct.unpack_from(f"{order}i", raw, 8)[0]
        count = struct.unpack_from(f"{order}i", raw, counts_at)[0]
        return [name.decode() for name in raw[counts_at + 40 :].split(b"\0", count)[:count]]
    rows = (line.split() for line in raw.decode().splitlines() if not line.startswith("#"))
    return [row[0] for row in rows if row[1:3] == ["-", "-"]]
