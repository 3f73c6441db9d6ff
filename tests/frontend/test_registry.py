import importlib.metadata
import json

import numpy as np
import pytest

import melmend
from melmend import ConfigError, FrontEnd, Mask, MaskEstimator, PluginError, Reconstructor, Registry
from melmend.cli.demo import CLIP
from melmend.testing import check_method
from support import ROOT

EXAMPLE = ROOT / "examples/plugin/melmend_example.py"


class Faulty(Reconstructor):
    name = "faulty"
    needs_mask = False
    fault: str

    def reconstruct(self, utterance, mask):
        log_mel = utterance.log_mel
        if self.fault == "writes":
            log_mel += 1
        if self.fault == "random":
            return log_mel + np.random.default_rng().random()
        if self.fault == "empty":
            return log_mel - log_mel.max()
        return {"shape": log_mel[1:], "nan": log_mel * np.nan, "none": None}[self.fault]


def test_the_public_names_exist():
    assert all(getattr(melmend, name) for name in melmend.__all__)
    assert importlib.metadata.version("melmend") == melmend.__version__


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("shape", "returned shape"),
        ("nan", "returned NaN"),
        ("none", "returned NoneType"),
        ("writes", "failed.*read-only"),
    ],
)
def test_a_faulty_method_is_named_with_its_stage_and_the_file(fault, message):
    front_end = FrontEnd({"reconstructor": {"name": "faulty", "fault": fault}}, plugins=[Faulty])
    with pytest.raises(PluginError, match=f"synthetic-call.wav: reconstructor 'faulty' {message}"):
        front_end(CLIP)


@pytest.mark.parametrize("fault", ["shape", "nan", "writes", "random", "empty"])
def test_the_contract_catches_each_fault(fault):
    with pytest.raises(AssertionError, match="faulty"):
        check_method(Faulty(fault=fault))


def test_a_name_taken_twice_is_an_error():
    class Rival(MaskEstimator):
        name = "blind-bands"

        def estimate(self, utterance):
            return Mask.from_noise(np.ones_like(utterance.log_mel))

    with pytest.raises(ConfigError, match="taken twice"):
        FrontEnd("bandlimit", plugins=[Rival])


def test_a_plugin_that_fails_to_import_is_reported_and_the_rest_work(cli, tmp_path, monkeypatch):
    info = tmp_path / "broken-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[melmend]\nbroken = broken_plugin\n")
    (tmp_path / "broken_plugin.py").write_text("import nothing_of_this_name")
    monkeypatch.syspath_prepend(tmp_path)
    ran = cli("plugins")
    assert "plugin 'broken' of broken failed to load" in ran.err and "tf-mfr" in ran.out


def test_a_misspelt_hook_is_an_error(tmp_path):
    (tmp_path / "p.py").write_text("import melmend\n@melmend.hookimpl\ndef register_mask(): return []")
    with pytest.raises(ConfigError, match="register_mask"):
        Registry([tmp_path / "p.py"])


def test_a_file_adds_its_methods_everywhere(cli):
    assert "melmend_example.py" in cli("plugins", "--plugin", EXAMPLE).out
    assert "under_peak_db: 40.0" in cli("plugins", "faint-bands", "--plugin", EXAMPLE).out
    assert "under_peak_db" in json.dumps(json.loads(cli("config", "--schema", "--plugin", EXAMPLE).out))
    assert "Kim and Hansen 2011" in cli("plugins", "prm").out
