"""Every kernel against its twin. It needs only numpy, scipy and pydantic, so that it also runs under emulation."""

import re
import runpy
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import melmend
from melmend.features.kernels import float32_tables
from melmend_plugins.gaussian.truncated import log_cdf_table, moments_table
from melmend_plugins.network.small.layers import Dense

TWINS = runpy.run_path(str(Path(__file__).with_name("twins.py")))
FOLDERS = [Path(__import__(name).__file__).parent for name in ("melmend", "melmend_plugins", "melmend_integration")]
KERNELS = [
    (source, name)
    for folder in FOLDERS
    for source in sorted(folder.rglob("*.c"))
    for name in re.findall(r"^KERNEL (\w+)", source.read_text("utf-8"), re.MULTILINE)
    if source.name != "processor.c"
]


def arguments_for(source, name, rng):
    def f4(*shape):
        return rng.normal(size=shape).astype("f4")

    def f8(*shape):
        return rng.normal(size=shape)

    def chances(*shape):
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1]).astype("f4")

    def layer(inputs, outputs):
        return Dense(f8(inputs, outputs) / inputs**0.5, f8(outputs)).packed

    def plan(points):
        return dict(zip(("turns", "reversed"), melmend.kernel(source, "plan_fourier")(points=points), strict=True))

    def covariances(count):
        x = f8(count, size, size + 4)
        return x @ x.swapaxes(1, 2) / size

    half_points = rng.choice([8, 9, 11, 16, 30, 32, 64, 128, 200])

    rows = int(rng.integers(1, 60))
    width = int(rng.integers(1, 90))
    size = int(rng.integers(2, 27))
    either = rng.integers(2)
    points = [64, 60, 98, 51][width % 4]  # each kind of FFT
    missing = rng.random((4, size)) < rng.random((4, 1))
    evidence = {"values": f8(4, size), "missing": missing, "bounded": missing & (rng.random((4, size)) < 0.7)}
    terms = np.concatenate([-0.1 - abs(f4(2, 3, 7, 2)) / 4, f4(2, 3, 7, 3)], axis=-1)
    mixtures = {"features": f4(5, 2, 2), "terms": terms, "weights": chances(2, 7, 9), "least": 1e-4}
    mixtures["starts"] = np.array([0, 2, 3, 9])
    mixing = {"x": f4(rows, width).view("u1"), "taps": f4(3, width), "sources": rng.integers(-1, rows, (rows, 3))}
    mixing |= {"is_short": 0, "y": f4(rows, width).view("u1")}

    def in_groups(array):
        return np.ascontiguousarray(np.moveaxis(array.reshape(2, 16, *array.shape[1:]), 1, -1), "f4")

    def scored():
        _, chosen, densities = TWINS["score_senones"](**mixtures)
        return {"chosen": chosen.astype("i4"), "densities": densities.astype("f4"), "by_score": f4(5, 9)}

    gaps = missing[:, 1:].copy()
    return {
        "resample": lambda: {"x": f4(99), "taps": f4(3, size), "down": width % 7 + 1, "phase": either},
        "plan_fourier": lambda: {"points": 8 << width % 6},
        "analyse": lambda: {
            "singles": None, "signal": f8(20 * rows + 31), "window": f8(50), **plan(points),
            "weights": abs(f8(4, points // 2 + 1)), "noise": f4(0),
            "spans": np.tile([0, points // 2 + 1], (4, 1)),
            "real_samples": 20 * rows + 30, "first_frame": 0, "frames": rows,
            "shift": 20, "flags": rng.integers(8) + 8 * rng.integers(3), "emphasis": 0.9, "dither": 0,
            "offset": 0.1, "least": 9.0,
        },
        "plan_float32": lambda: {"points": 16 << width % 6},
        "analyse_float32": lambda: {
            "signal": f4(7 * rows + 8), "window": f4(15), **float32_tables(2 * half_points),
            "weights": abs(f4(4, half_points + 1)), "spans": np.tile([0, half_points + 1], (4, 1)),
            "noise": f4(0), "first_frame": 0, "frames": rows, "shift": 7,
            "flags": rng.integers(8) + 8 * rng.integers(3), "emphasis": 0.9, "dither": 0, "least": 9.0,
        },
        "gaussian_noise": lambda: {"seed": size, "pairs": rows},
        "remove_offset": lambda: {"x": f8(width), "pole": 0.9, "state": f8(2)},
        "project": lambda: {"x": f8(rows, width), "matrix": f8(width, 2, 8)},
        "remove_noise": lambda: {
            "log_mel": 3 * f8(rows, size) + 4, "offset": 0.1, "least": 0.5, "state": np.exp(f8(4, size)),
        },
        "score_senones": lambda: mixtures,
        "backpropagate": lambda: mixtures | scored(),
        "frame_loss": lambda: {
            "scores": f4(rows, size), "labels": rng.integers(-1, size, rows, "i4"), "priors": chances(size),
            "scale": 0.7, "weight": 0.2,
        },
        "sequence_loss": lambda: {
            "scores": f4(4, 3), "allowed": rng.integers(3, size=(4, 2), dtype="i4"), "starts": np.array([0, 2, 2, 3]),
            "targets": np.array([0, 2, 1], "i4"), "chances": chances(3), "back_offs": chances(3), "priors": chances(3),
            "scale": 0.45, "weight": 0.8, "by_score": f4(4, 3),
        },
        "find_word_ends": lambda: {
            "scores": f4(7, 9), "sounds": 6, "member_starts": np.array([0, 1, 2, 4, 5, 8, 9], "i4"),
            "members": rng.integers(9, size=9, dtype="i4"), "transitions": f4(2, 2 + either, 3 + either),
            "unit_sounds": rng.integers(6, size=(5, 2 + either), dtype="i4"),
            "unit_matrices": rng.integers(2, size=5, dtype="i4"), "unit_nodes": np.array([-1, 0, 1, 1, 0], "i4"),
            "final_nats": f4(2), "link_starts": np.array([0, 2, 2, 2, 2, 2, 4, 6], "i4"),
            "link_units": np.array([1, 2, 0, 3, 4, 0], "i4"), "link_nats": f4(6),
            "beam": 1e4, "most_active": 5, "most_ends": 4,
        },
        "best_path": lambda: {
            "scores": f4(6, 3), "columns": np.array([0, 2, 1, 2], "i4"), "starts": np.array([0, 2, 3, 6, 8], "i4"),
            "sources": rng.integers(4, size=8, dtype="i4"), "chances": f4(8), "entries": f4(4), "exits": f4(4),
        },
        "add_log_masses": lambda: {
            "scores": f8(3, size), "rows": rng.integers(3, size=9), "means": 9 * f8(9, size),
            "variances": abs(f8(9, size)) + 0.1, "bounds": np.r_[f8(8), np.inf], "table": log_cdf_table(),
        },
        "cut_off": lambda: {
            "means": 20 * f8(9, size), "variances": abs(f8(9, size)) + 0.1, "bounds": np.r_[f8(8), np.inf],
            "table": moments_table(),
        },
        "condition": lambda: {
            "values": f8(4, size), "missing": missing, "cell_starts": np.r_[0, missing.sum(axis=1).cumsum()[:-1]],
            "cells": missing.sum(), "candidates": rng.integers(5, size=(4, 3)), "means": f8(5, size),
            "covariances": covariances(5).astype("f4"),
        },
        "condition_latent": lambda: {
            "values": f8(4, size - 1), "missing": gaps, "cells": gaps.sum(),
            "cell_starts": np.r_[0, gaps.sum(axis=1).cumsum()[:-1]], "candidates": rng.integers(5, size=(4, 3)),
            "observations": f8(5, 3), "noises": abs(f8(5, 3)), "mean": f8(size - 1),
            "covariance": np.cov(f8(size + 2, 60)).astype("f4"),
        },
        "score_components": lambda: evidence | {
            "means": in_groups(f8(32, size)), "covariances": in_groups(covariances(32)),
        },
        "highest": lambda: {"scores": f8(rows, 40).round(1), "count": int(rng.integers(1, 41))},
        "climb": lambda: {
            "values": f8(4, size), "missing": missing, "ceilings": f8(4, size), "chosen": rng.integers(2, size=4),
            "means": f8(2, size), "precisions": covariances(2) + np.eye(size),
        },
        "carry_beliefs": lambda: {
            "emissions": abs(f8(rows, size)), "start": abs(f8(size)), "transitions": chances(size, size),
        },
        "rough_scores": lambda: evidence | {
            "scores": f4(4, width), **{key: f4(size, width) for key in ("means", "scales", "log_scales")},
        },
        "magnitudes": lambda: {"samples": f4(rows, 200), "window": f4(200), **plan([256, 705, 1024][width % 3])},
        "fine_structure": lambda: {"x": abs(f4(rows, 256))},
        "whiten": lambda: {"x": abs(f4(rows, 256)), "decay": 0.9, "sums": abs(f4(257))},
        "describe": lambda: {
            "detail": f4(rows, 256), "salience": f4(rows, width), "pitch": rng.integers(width, size=rows),
            "combs": f4(width, 256), "weights": np.pad(f4(3, 35), ((0, 0), (size, 221 - size))),
            "spans": np.tile([size, size + 35], (3, 1)),
        },
        "follow_levels": lambda: {
            "log_power": 25 * f8(rows, size), "level_decay": 0.9, "mean_decay": 0.8, "range": 20.0,
            "sums": abs(f4(size + 3)),
        },
        "dense": lambda: {"x": f4(rows, size), "y": f4(rows, width), "layer": layer(size, width), "add": either},
        "normalise": lambda: {"x": f4(rows, width)},
        "mix_over_time": lambda: {
            "taps": f4(3, width), "x": f4(rows + 5, width), "rows": rows, "behind": 2, "ahead": 3,
        },
        "running_mean": lambda: {
            "x": f4(rows, width), "weights": abs(f4(rows, width)), "decay": 0.9, "least": 0.5,
            "sums": abs(f4(2, width)),
        },
        "block": lambda: {
            "trunk": f4(rows + 2, size), "taps": f4(3, width), "expand": layer(size, width),
            "reduce": layer(width, size),
            "gather": layer(size, 128) if rows % 3 else None, "scatter": layer(64, size) if rows % 3 else None,
            "past": abs(f4(5 * width + 128)), "behind": 3, "middle": 0, "ahead": 2, "decay": [0.9, 1][either],
            "least": 0.5, "waiting": width % 2, "done": rows + 2 * either,
        },
        "mix": lambda: mixing,
        "mix_gradient": lambda: mixing | {
            "by_y": f4(rows, width).view("u1"), "by_x": f4(rows, width), "by_taps": f4(3, width),
        },
        "standardise": lambda: {"x": f4(rows, width + 1) + 3},
        "gelu": lambda: {"x": 4 * f4(rows, width)},
        "attend": lambda: {"x": f4(rows, 3, 2, 64) / 2},
    }[name]()  # fmt: skip


def results_of(function, arguments):
    arguments = deepcopy(arguments)
    returned = function(**arguments)
    arrays = [
        value.view("f4") if value.dtype == "u1" else value
        for value in arguments.values()
        if isinstance(value, np.ndarray)
    ]
    return [*(returned if isinstance(returned, tuple) else [] if returned is None else [returned]), *arrays]


@pytest.mark.parametrize(("source", "name"), KERNELS, ids=[f"{source.stem}.{name}" for source, name in KERNELS])
def test_a_kernel_equals_its_twin(source, name):
    for seed in range(6):
        arguments = arguments_for(source, name, np.random.default_rng(seed))
        ours, twins = (results_of(function, arguments) for function in (melmend.kernel(source, name), TWINS[name]))
        for array, expected in zip(ours, twins, strict=True):
            np.testing.assert_allclose(array, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["analyse", "remove_noise"])
@pytest.mark.parametrize("nats", [-40, 0, 40, 300])
def test_the_profiles_logs_and_exponentials_have_full_precision(name, nats):
    source = FOLDERS[0] / "features/kernels.c"
    arguments = arguments_for(source, name, np.random.default_rng(1)) | {"offset": 0.0, "least": 1e-99}
    if name == "analyse":
        arguments["weights"] *= np.exp(nats)
    else:
        arguments["log_mel"] += nats
    ours, twins = (results_of(function, arguments)[0] for function in (melmend.kernel(source, name), TWINS[name]))
    np.testing.assert_allclose(ours, twins, rtol=1e-14, atol=1e-14)


def test_a_wrong_array_never_reaches_c():
    project = melmend.kernel(FOLDERS[0] / "features/kernels.c", "project")
    good = {"x": np.zeros((4, 3)), "matrix": np.zeros((3, 1, 8))}
    for wrong in (np.zeros((2, 1, 8)), np.zeros((3, 8)), np.zeros((3, 1, 8), "f4"), np.zeros((3, 1, 16))[..., ::2]):
        with pytest.raises(TypeError, match=r"`matrix` must be float64|contiguous"):
            project(**good | {"matrix": wrong})
    assert project(**good).shape == (4, 8)
