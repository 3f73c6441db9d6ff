"""What users stored still opens, and the presets' numbers stay.

The stored features are melmend's own output from the release that brought or corrected each. They guard against drift;
the other tests say whether the numbers are right.
"""

import importlib.util
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from pydantic import create_model

import melmend
from melmend import ConfigError, FrontEnd, Registry
from melmend.config.layers import presets
from melmend.config.resolved import resolve
from melmend.damage import remove_bands
from melmend.testing import check_method
from support import ROOT, SPHINX, call, module

STORED = ROOT / "tests/stored"
CONFIGS = {name: name for name in presets() if name not in ("auto", "live", "best")} | {
    f"{path.parent.name}-{path.stem}": path for path in sorted(STORED.glob("*/*.yaml"))
}


def sample_features(config):
    clean = call()[8000:32000]
    hum = (30 * np.sin(np.arange(len(clean)) ** 2 / 7e5) * (1 + np.sin(np.arange(len(clean))))).astype(np.int16)
    return FrontEnd(config).features(clean + hum, 16000, clean=clean)[::15]


@pytest.mark.parametrize("name", CONFIGS)
def test_the_numbers_stay(name):
    stored = {}
    for path in sorted(STORED.glob("*features.npz")):
        with np.load(path) as file:
            stored |= file
    np.testing.assert_allclose(sample_features(CONFIGS[name]), stored[name], atol=0.01)


def first_stored(name):
    """A preset's features from before it was corrected."""
    with np.load(STORED / "features.npz") as file:
        return file[name]


def low_passed_features(config):
    """`paper-tf-mfr` finds no band missing in the sample, so this cuts it at 2 kHz."""
    samples = remove_bands(call()[8000:32000].astype(float), 16000, [(2000, 8000)], 16)
    return FrontEnd(config).features(samples.round().astype(np.int16), 16000)[::15]


@pytest.mark.parametrize("preset", ["tf-mfr", "paper-tf-mfr"])
def test_tf_mfr_keeps_its_numbers_and_those_of_an_earlier_releases_model(preset, tmp_path):
    """Without its further mixtures, whose arrays have a dot in their names, a bundled model is what 0.3 trained."""
    config = resolve(preset, [], Registry())
    model = config.reconstructor.load(config.profile)
    earlier_arrays = {name: array for name, array in model.arrays.items() if "." not in name}
    replace(model, arrays=earlier_arrays).save(tmp_path / "earlier.npz")
    with_earlier_model = {"extends": preset, "reconstructor": {"model": str(tmp_path / "earlier.npz")}}
    with np.load(STORED / "tf-mfr-features.npz") as stored:
        expected = stored[f"{preset}.low-passed"]
        expected_earlier = stored[f"{preset}.low-passed.0.3"]
    assert np.abs(expected - expected_earlier).max() > 1
    np.testing.assert_allclose(low_passed_features(preset), expected, atol=0.01)
    np.testing.assert_allclose(low_passed_features(with_earlier_model), expected_earlier, atol=0.01)


RELEASED = STORED / "release-0.1"
# Their equations were applied to powers where the papers have magnitudes.
CORRECTED = {"prm", "ss-mask"}


def program_in(folder):
    spec = importlib.util.spec_from_file_location("released_plugin", folder / "plugin.py")
    plugin = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(plugin)
    return plugin


@pytest.fixture(scope="module")
def released():
    return program_in(RELEASED)


with np.load(RELEASED / "features.npz") as file:
    RECORDED = dict(file)


@pytest.mark.parametrize("name", sorted({key.partition(".")[0] for key in RECORDED} - CORRECTED))
def test_release_0_1_gave_the_same(released, name):
    config = RELEASED / "plugin.yml" if name == "plugin" else name
    if name == "tf-mfr":  # the preset has since taken a better prior, and this is the one that 0.1 had
        config = {"extends": name, "reconstructor": {"prior": "frame"}}
    plugins = [RELEASED / "plugin.py"] if name == "plugin" else []
    for clip, features in released.outputs(config, call(), plugins):
        if clip != "long" and name in ("polynomial", "ratz"):  # they end near 3 kHz, and were taken for a telephone
            continue
        errors = np.abs(features - RECORDED[f"{name}.{clip}"])
        if name != "oracle-correlation":
            assert errors.max() < 2e-3, clip
            continue
        # This one cannot be held to every value. 0.1 chose between equally correlated neighbours by the processor's
        # sort order, and a frame that got other neighbours has other estimates. That moves one stored frame by 1.0,
        # and the noise removal carries a trace of such frames on. `test_the_numbers_stay` holds all its values.
        frame_errors = np.sort(errors.max(axis=1))
        assert frame_errors[-1] < 1.1 and frame_errors[-2] < 0.05 and np.median(frame_errors) < 0.005, clip


def test_release_0_2_gave_the_same():
    with np.load(STORED / "release-0.2/features.npz") as recorded:
        for name, features in program_in(STORED / "release-0.2").outputs(STORED / "release-0.2", call()):
            np.testing.assert_allclose(features, recorded[name], atol=0.02, err_msg=name)


def test_the_models_of_release_0_3_give_the_same():
    with np.load(STORED / "release-0.3/features.npz") as recorded:
        for name, features in program_in(STORED / "release-0.3").model_outputs(call()):
            np.testing.assert_allclose(features, recorded[name], atol=0.02, err_msg=name)


def with_rough_times(value):
    """The same nested lists, in which a time may be a frame off. Words and counts must be exact."""
    if isinstance(value, list):
        return [with_rough_times(part) for part in value]
    if isinstance(value, float):
        return pytest.approx(value, abs=0.011)
    return value


def test_the_recognizers_of_release_0_3_give_the_same(cli, tmp_path):
    """They decode, stream, follow a grammar, spot keywords, align and serve training, all through `Recognizer`."""
    recorded = json.loads((STORED / "release-0.3/outputs.json").read_text())
    program = program_in(STORED / "release-0.3")
    found = dict(program.outputs(lambda *arguments: cli(*arguments).out, tmp_path, call()))
    assert found == {name: with_rough_times(value) for name, value in recorded.items()}


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3"])
def test_a_releases_names_and_printed_configurations_still_work(release):
    folder = STORED / f"release-{release}"
    assert all(getattr(melmend, name) for name in (folder / "names.txt").read_text().split())
    for name, settings in json.loads((folder / "printed-configs.json").read_text()).items():
        if name == "best":  # to run it takes Whisper's weights, which may not be at hand
            assert resolve(settings, [], Registry()).reconstructor.name == "encoder-network"
            continue
        if name == "tf-mfr":  # the preset has since gained `prior: context`; what was printed keeps its own numbers
            np.testing.assert_allclose(sample_features(settings), first_stored(name), atol=0.01)
            continue
        np.testing.assert_array_equal(sample_features(settings), sample_features(name), err_msg=name)


def test_outdated_values_give_way_only_where_a_release_printed_them(cli, tmp_path):
    printed = json.loads((RELEASED / "printed-configs.json").read_text())["prm"]
    printed |= {"enhancers": [], "masks": [{"name": "spectral-subtraction", "threshold_db": 1.5}]}
    (tmp_path / "old.yaml").write_text(yaml.safe_dump(printed))
    ran = cli("config", "old.yaml")
    new = yaml.safe_load(ran.out)
    assert "threshold_db: 1.5" in ran.err and "raw_encoding: s16le" in ran.err
    assert (new["version"], new["masks"][0]["threshold_db"], new["input"]["raw_encoding"]) == (3, 6.0, None)
    (tmp_path / "meant.yaml").write_text(yaml.safe_dump(printed | {"version": 3}))
    assert "threshold_db: 1.5" in cli("config", "meant.yaml").out
    with pytest.raises(ConfigError, match="needs a newer melmend"):
        FrontEnd({"version": 4})


@pytest.mark.parametrize("option", ["frames_ahead", "start_stream", "serving", "any_rate", "reconstruct_in_full"])
def test_an_option_may_have_the_name_of_a_later_hook(option):
    class Shift(melmend.Reconstructor):
        name = "shift"

        def reconstruct(self, utterance, mask):
            return utterance.log_mel + getattr(self, option)

    plugin = create_model("Plugin", __base__=Shift, **{option: (int, 2)})
    result = FrontEnd({"masks": ["snr"], "reconstructor": {"name": "shift", option: 3}}, plugins=[plugin])(
        call()[8000:24000], 16000
    )
    np.testing.assert_allclose(result.repaired, result.observed + 3)
    check_method(plugin())


@pytest.mark.parametrize("profile", [SPHINX, melmend.Profile.named("etsi-16k")])
def test_cepstra_of_takes_a_single_frame(profile):
    log_mel = melmend.analyse(call(1).astype(float), profile).log_mel
    np.testing.assert_array_equal(melmend.cepstra_of(log_mel[0], profile), melmend.cepstra_of(log_mel, profile)[0])


def narrow_arithmetic(samples, levels, out, scale):
    squares = 0
    single = 0.0
    own = np.zeros(2, np.int8)
    for sample in samples:
        squares += sample * sample
    for row in range(len(levels)):
        single += levels[row, 0]
        out[row] = samples[row] * scale + samples[1:][row]
    own[0] = 100
    return squares, single, own[0] * own[0], samples.max() * samples[0], 1 / (single * 0), samples + samples


def test_compiled_gives_numbas_results_without_numba(monkeypatch):
    def results(function):
        out = np.zeros(3, np.int16)
        levels = np.array([[1e8], [1], [1]], np.float32)
        return *function(np.array([10000, 20000, -3, 7], np.int16), levels, out, np.int16(4)), out

    expected = results(module("numba").njit(error_model="numpy")(narrow_arithmetic))
    monkeypatch.setitem(sys.modules, "numba", None)
    ours = results(melmend.compiled(narrow_arithmetic))
    assert ours[0] == 500_000_058
    for value, reference in zip(ours, expected, strict=True):
        np.testing.assert_array_equal(value, reference, strict=True)
