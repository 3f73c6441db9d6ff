"""The Gaussians, mixture weights and transforms of a Sphinx acoustic model."""

import re
import struct
from pathlib import Path

import numpy as np

from melmend import AcousticModel, ConfigError

VARIANCE_FLOOR = 1e-4
WEIGHT_FLOOR = 1e-7
NATS_PER_SENDUMP_STEP = 1024 * np.log(1.0001)
_LITTLE_ENDIAN_MARK = b"\x44\x33\x22\x11"
_INT_BYTES = 4
_MOST_SENDUMP_TITLE_BYTES = 1000  # a longer one means that the byte order is the other
_SENDUMP_CLUSTERS = 16


def _read_s3(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """What follows the text header and the byte-order mark, both as integers and as floats."""
    body = path.read_bytes().split(b"endhdr\n", 1)[1]
    order = "<" if body.startswith(_LITTLE_ENDIAN_MARK) else ">"
    return np.frombuffer(body, f"{order}i4", offset=_INT_BYTES), np.frombuffer(body, f"{order}f4", offset=_INT_BYTES)


def _read_3d_array(path: Path) -> np.ndarray:
    """The file has the three lengths, the number of values, and the values."""
    integers, floats = _read_s3(path)
    *shape, count = integers[:4]
    return floats[4:][:count].astype(np.float32).reshape(shape)


def _read_gaussian_file(path: Path, padding: float) -> np.ndarray:
    """(codebooks, streams, Gaussians, dimensions). Streams are padded to the longest."""
    integers, floats = _read_s3(path)
    codebooks, streams, gaussians = integers[:3]
    stream_sizes = integers[3 : 3 + streams]
    count = integers[3 + streams]
    values = floats[4 + streams :][:count].astype(np.float32).reshape(codebooks, -1)
    by_stream = np.split(values, gaussians * np.cumsum(stream_sizes)[:-1], axis=1)
    padded = np.full((codebooks, streams, gaussians, stream_sizes.max()), padding, np.float32)
    for stream, size in enumerate(stream_sizes):
        padded[:, stream, :, :size] = by_stream[stream].reshape(codebooks, gaussians, size)
    return padded


def _read_sendump(path: Path, streams: int) -> np.ndarray:
    """(senones, streams, Gaussians) mixture weights, from their quantised logs."""
    raw = path.read_bytes()
    order = "<" if 0 < struct.unpack_from("<i", raw)[0] < _MOST_SENDUMP_TITLE_BYTES else ">"
    # The header is strings, each after its length. A length of 0 ends it.
    offset = 0
    length = None
    while length != 0:
        (length,) = struct.unpack_from(f"{order}I", raw, offset)
        offset += _INT_BYTES + length
    header = {name: int(value) for name, value in re.findall(rb"(\w+) (\d+)\0", raw[:offset])}
    if header.get(b"cluster_count"):  # two senones share a byte, each naming one of 16 weights
        gaussians = header[b"mixture_count"]
        senones = header[b"model_count"]
        clusters = np.frombuffer(raw, np.uint8, _SENDUMP_CLUSTERS, offset)
        pairs = np.frombuffer(raw, np.uint8, offset=offset + _SENDUMP_CLUSTERS).reshape(streams, gaussians, -1)
        halves = np.stack([pairs & 0xF, pairs >> 4], axis=-1).reshape(streams, gaussians, -1)
        steps = clusters[halves[..., :senones]]
    else:
        gaussians, senones = struct.unpack_from(f"{order}2i", raw, offset)
        steps = np.frombuffer(raw, np.uint8, offset=offset + 2 * _INT_BYTES).reshape(streams, gaussians, senones)
    return np.exp(-NATS_PER_SENDUMP_STEP * steps.transpose(2, 0, 1)).astype(np.float32)


def _read_chances(path: Path) -> np.ndarray:
    """The file has counts. Each row of them becomes chances."""
    counts = _read_3d_array(path)
    totals = np.maximum(counts.sum(axis=2, keepdims=True), WEIGHT_FLOOR)
    return np.maximum(counts / totals, WEIGHT_FLOOR)


def read_transitions_file(path: Path) -> np.ndarray:
    """(phones, states, states + 1)"""
    try:
        return _read_chances(path)
    except (OSError, ValueError, IndexError) as error:
        raise ConfigError(f"{path.parent}: cannot read the model's transitions ({error})") from None


def read_transitions(folder: Path) -> np.ndarray:
    return read_transitions_file(folder / "transition_matrices")


def read_gaussians(
    means_file: Path, variances_file: Path, sendump: Path | None, mixture_weights: Path | None
) -> AcousticModel:
    """The weights come from `sendump` if there is one."""
    try:
        means = _read_gaussian_file(means_file, padding=0)
        variances = _read_gaussian_file(variances_file, padding=1)
        if sendump and sendump.exists():
            weights = _read_sendump(sendump, streams=means.shape[1])
        else:
            weights = _read_chances(mixture_weights or means_file.with_name("mixture_weights"))
    except (OSError, ValueError, LookupError, struct.error) as error:
        raise ConfigError(f"{means_file.parent}: cannot read the model's Gaussians ({error})") from None
    return AcousticModel(means, np.maximum(variances, VARIANCE_FLOOR), weights)


def read_acoustic_model(folder: Path) -> AcousticModel:
    return read_gaussians(folder / "means", folder / "variances", folder / "sendump", folder / "mixture_weights")


def read_feature_transform(path: Path) -> np.ndarray:
    """(outputs, inputs)"""
    try:
        integers, floats = _read_s3(path)
        _transform_count, outputs, inputs = integers[:3]
        return floats[4:][: outputs * inputs].astype(np.float32).reshape(outputs, inputs)
    except (OSError, ValueError, IndexError) as error:
        raise ConfigError(f"{path}: cannot read the feature transform ({error})") from None


def adapted(model: AcousticModel, mllr: Path) -> AcousticModel:
    """The model under the file's first class of transform, as PocketSphinx applies it."""
    means = model.means.copy()
    variances = model.variances.copy()
    try:
        numbers = np.array(mllr.read_text("ascii").split(), float)
        class_count = int(numbers[0])
        stream_count = int(numbers[1])
        offset = 2
        for stream in range(stream_count):
            size = int(numbers[offset])
            rows = numbers[offset + 1 :][: size * (size + 2)].reshape(size + 2, size)
            rotation = rows[:size]
            shift, variance_scale = rows[size:]
            means[:, stream, :, :size] = means[:, stream, :, :size] @ rotation.T + shift
            variances[:, stream, :, :size] *= variance_scale
            offset += 1 + class_count * rows.size
    except (OSError, ValueError, IndexError) as error:
        raise ConfigError(f"{mllr}: cannot read the transform ({error})") from None
    return AcousticModel(means, variances, model.weights)
