"""From cepstra to the streams of features that a Sphinx model's Gaussians are over."""

from collections.abc import Mapping

import numpy as np

from melmend import ConfigError

REACH_FRAMES = 4  # the furthest that a feature looks to either side
_OTHER_NAMES = {"1s_12c_12d_3p_12dd": "s3_1x39", "cep_dcep": "1s_c_d", "cep": "1s_c"}


def _streams_of_kind(cepstra: np.ndarray, kind: str) -> list[np.ndarray]:
    """`kind` is the model's `-feat`."""
    padded = np.pad(cepstra, ((REACH_FRAMES, REACH_FRAMES), (0, 0)), "edge")

    def shifted(frames: int) -> np.ndarray:
        return padded[REACH_FRAMES + frames :][: len(cepstra)]

    deltas = shifted(2) - shifted(-2)
    long_deltas = shifted(4) - shifted(-4)
    double_deltas = shifted(3) - shifted(-1) - shifted(1) + shifted(-3)
    power = np.column_stack([cepstra[:, 0], deltas[:, 0], double_deltas[:, 0]])
    streams: dict[str, list[list[np.ndarray]]] = {
        "1s_c_d_dd": [[cepstra, deltas, double_deltas]],
        "1s_c_d_ld_dd": [[cepstra, deltas, long_deltas, double_deltas]],
        "s2_4x": [[cepstra[:, 1:]], [deltas[:, 1:], long_deltas[:, 1:]], [power], [double_deltas[:, 1:]]],
        "s3_1x39": [[cepstra[:, 1:], deltas[:, 1:], power, double_deltas[:, 1:]]],
        "1s_c_d": [[cepstra, deltas]],
        "1s_c": [[cepstra]],
        "1s_3c": [[shifted(frames) for frames in range(-3, 4)]],
        "1s_4c": [[shifted(frames) for frames in range(-4, 5)]],
    }
    kind = _OTHER_NAMES.get(kind, kind)
    if kind not in streams:
        raise ConfigError(f"cannot align with, or judge the words of, a model whose features are '{kind}'")
    return [np.concatenate(parts, axis=1) for parts in streams[kind]]


def _columns(ranges: str) -> list[int]:
    """One stream of the model's `-svspec`, such as `0-12` or `0,3-5`."""
    columns: list[int] = []
    for part in ranges.split(","):
        ends = [int(end) for end in part.split("-")]
        columns += range(ends[0], ends[-1] + 1)
    return columns


def without_mean(cepstra: np.ndarray, settings: Mapping[str, str]) -> np.ndarray:
    """As PocketSphinx normalises a whole utterance."""
    if settings.get("cmn") != "none":
        is_audible = cepstra[:, 0] >= 0
        counted = cepstra[is_audible] if is_audible.any() else cepstra
        cepstra = cepstra - counted.mean(axis=0)
        if settings.get("varnorm") in ("yes", "True", "true"):
            cepstra = cepstra / (cepstra.std(axis=0) + 1e-9)
    if settings.get("agc", "none") != "none":
        is_c0 = np.arange(cepstra.shape[1]) == 0
        cepstra = cepstra - cepstra[:, 0].max() * is_c0
    return cepstra


def streams_of(cepstra: np.ndarray, settings: Mapping[str, str], transform: np.ndarray | None, size: int) -> np.ndarray:
    """(frames, streams, size). Shorter streams are padded with zeros, as the model's Gaussians are."""
    streams = _streams_of_kind(cepstra, settings.get("feat") or "1s_c_d_dd")
    if transform is not None:
        streams = [streams[0] @ transform.T]
    ranges = settings.get("svspec")
    if ranges:
        streams = [streams[0][:, _columns(part)] for part in ranges.split("/")]
    streams = [stream[:, :size] for stream in streams]
    return np.stack([np.pad(stream, ((0, 0), (0, size - stream.shape[1]))) for stream in streams], axis=1)
