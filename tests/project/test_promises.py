"""What users stored still opens, and the presets' numbers stay.

The stored features are melmend's own output from the release that brought or corrected each. They guard against drift;
the other tests say whether the numbers are right.
"""

import importlib.util
import json

import numpy as np
import pytest

import melmend
from melmend import FrontEnd
from melmend.config.layers import presets
from support import ROOT, call

STORED = ROOT / "tests/stored"
CONFIGS = {name: name for name in presets() if name not in ("auto", "live")} | {
    f"{path.parent.name}-{path.stem}": path for path in sorted(STORED.glob("*/*.yaml"))
}


def sample_features(config):
    clean = call()[8000:32000]
    hum = (30 * np.sin(np.arange(len(clean)) ** 2 / 7e5) * (1 + np.sin(np.arange(len(clean))))).astype(np.int16)
    return FrontEnd(config).features(clean + hum, 16000, clean=clean)[::15]


@pytest.mark.parametrize("name", CONFIGS)
def test_the_numbers_stay(name):
    stored = {}
    for path in (STORED / "features.npz", STORED / "later-features.npz"):
        with np.load(path) as file:
            stored |= file
    # A few cells may fall the other side of a threshold on another processor.
    assert np.quantile(np.abs(sample_features(CONFIGS[name]) - stored[name]), 0.8) < 0.01


RELEASED = STORED / "release-0.1"
# Their equations were applied to powers where the papers have magnitudes.
CORRECTED = {"prm", "ss-mask"}


@pytest.fixture(scope="module")
def released():
    spec = importlib.util.spec_from_file_location("released_plugin", RELEASED / "plugin.py")
    spec.loader.exec_module(plugin := importlib.util.module_from_spec(spec))
    return plugin


with np.load(RELEASED / "features.npz") as file:
    RECORDED = dict(file)


@pytest.mark.parametrize("name", sorted({key.partition(".")[0] for key in RECORDED} - CORRECTED))
def test_release_0_1_gave_the_same(released, name):
    config, plugins = (RELEASED / "plugin.yml", [RELEASED / "plugin.py"]) if name == "plugin" else (name, [])
    for clip, features in released.outputs(config, call(), plugins):
        if clip != "long" and name in ("polynomial", "ratz"):  # they end near 3 kHz, and were taken for a telephone
            continue
        errors = np.abs(features - RECORDED[f"{name}.{clip}"])
        limit = 0.01 if name == "oracle-correlation" else 2e-3  # 0.1 broke ties between neighbours by processor
        assert (np.quantile(errors, 0.8) if name.startswith("oracle") else errors.max()) < limit, clip


def test_release_0_1s_names_and_printed_configurations_still_work():
    assert all(getattr(melmend, name) for name in (RELEASED / "names.txt").read_text().split())
    for name, settings in json.loads((RELEASED / "printed-configs.json").read_text()).items():
        if name not in CORRECTED:
            np.testing.assert_array_equal(sample_features(settings), sample_features(name))
