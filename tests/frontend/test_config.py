import json
import random

import pytest
import yaml

from melmend import ConfigError, FrontEnd, Registry
from melmend.base.strict_yaml import parse_yaml
from melmend.base.text import read_table
from melmend.config.layers import presets
from melmend.config.resolved import resolve
from support import module

REGISTRY = Registry()


@pytest.mark.parametrize("preset", presets())
def test_presets_work_and_print_as_configurations_that_load_again(cli, tmp_path, preset):
    printed = cli("config", "-c", preset).out
    (tmp_path / "again.yaml").write_text(printed)
    assert cli("config", "again.yaml").out == printed
    FrontEnd(tmp_path / "again.yaml")


def test_extends_merges_options_and_paths_are_relative_to_their_file(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/base.yaml").write_text("extends: bandlimit\nreconstructor: {model: m.npz}")
    (tmp_path / "top.yaml").write_text("extends: sub/base.yaml\nreconstructor: {threshold: 1e-3, bounded: no}")
    method = resolve(tmp_path / "top.yaml", [], REGISTRY).reconstructor
    assert (method.model, method.level, method.threshold, method.bounded) == (
        tmp_path / "sub/m.npz",
        "bands",
        1e-3,
        False,
    )


def test_overrides_reach_into_lists_and_a_new_name_starts_afresh():
    overrides = [
        "masks=[blind-bands, snr]",
        "masks.snr.threshold_db=2",
        "masks.0.min_live_share=0.1",
        "reconstructor=tgi",
    ]
    config = resolve("bandlimit", overrides, REGISTRY)
    assert (config.masks[0].min_live_share, config.masks[1].threshold_db) == (0.1, 2)
    assert config.reconstructor.level == "utterance"
    assert resolve("oracle-tgi", ["mask.soft=true"], REGISTRY).masks[0].soft


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reconstrutor: tgi", "unknown key 'reconstrutor'; did you mean 'reconstructor'"),
        ("reconstructor: clustr", "reconstructor: unknown reconstructor 'clustr'; did you mean 'cluster'"),
        ("extends: prm\nmasks: {split_khz: 1}", "masks: unknown key 'split_khz'; did you mean 'split_hz'"),
        ("profile: etsi8k", "did you mean 'etsi-8k'"),
        ("profile: {bands: many}", "profile: bands: .*not 'many'"),
        ("profile: sphinx\nprofile: htk", "2: the key 'profile' appears twice"),
        ("profile: [", "not valid YAML"),
        ("extends: BANDLIMIT", "extends: BANDLIMIT: .*did you mean 'bandlimit'"),
        ("extends: my.yaml", "circle"),
        ("profile: !!python/object/apply:os.getcwd []", "not valid YAML"),
        (BOMB, "expands past the limit"),
        ("a: &a [*a]", "expands past the limit"),
    ],
)
def test_errors_name_the_file_the_key_and_the_nearest_spelling(tmp_path, text, message):
    (tmp_path / "my.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"my.yaml.*{message}"):
        FrontEnd(tmp_path / "my.yaml")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"reconstructor": "tgi", "masks": []}, "needs a mask"),
        ({"extends": "tf-mfr", "masks": ["snr"]}, "marks single cells"),
        ({"extends": "bandlimit", "profile": "htk"}, "one sample rate"),
        (
            {"reconstructor": "patch", "profile": "etsi-16k", "masks": "snr"},
            "train CLEAN_SPEECH -c etsi-16k --method patch",
        ),
        ({"extends": "ratz", "profile": {"lifter": 0}}, "other cepstra"),
        ({"profile": "etsi-8k", "correctors": ["phone-polynomial"]}, "PocketSphinx cannot read"),
    ],
)
def test_what_cannot_work_together_is_refused_with_the_reason(settings, reason):
    with pytest.raises(ConfigError, match=reason):
        FrontEnd(settings)


def test_yaml_scalars_do_not_surprise():
    assert parse_yaml("[1e-3, no, 010, 1:30, 2026-01-01, true, ~]", "") == [
        1e-3,
        "no",
        10,
        "1:30",
        "2026-01-01",
        True,
        None,
    ]


def test_mangled_configurations_load_or_are_refused(tmp_path):
    rng = random.Random(0)
    refused = 0
    for _ in range(300):
        text = list(rng.choice(list(presets().values())).read_text().split("\n", 1)[1])
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice([*":-[]{}&*!#'\n\t 0", "null", ""])
        (tmp_path / "a.yaml").write_text("".join(text))
        try:
            resolve(tmp_path / "a.yaml", [], REGISTRY)
        except ConfigError:
            refused += 1
    assert 0 < refused < 300


def test_tables_survive_any_encoding_and_line_ending(tmp_path):
    rng = random.Random(0)
    for _ in range(100):
        table = {f"id{n}é": " ".join(rng.choices(["señor", "no", "東", "a'b"], k=rng.randint(0, 3))) for n in range(4)}
        ending = rng.choice(["\n", "\r\n", "\r", " \n\n"])
        text = ending.join(key + rng.choice(" \t") + value for key, value in table.items())
        (tmp_path / "text").write_bytes(
            text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]))
        )
        assert read_table(tmp_path / "text") == table
    (tmp_path / "text").write_bytes("a b\nc señor".encode("cp1252"))
    with pytest.raises(ConfigError, match="line 2 is not UTF-8"):
        read_table(tmp_path / "text")


def test_the_schema_takes_every_preset_and_refuses_a_typo(cli):
    jsonschema = module("jsonschema")
    schema = json.loads(cli("config", "--schema").out)
    for path in presets().values():
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    jsonschema.validate(yaml.safe_load(cli("config", "prm").out), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"reconstructor": {"name": "tgi", "shortlst": 3}}, schema)


@pytest.mark.parametrize("text", ["a: [" + "1," * 450_000 + "1]", "- a\n" * 220_000, "[" * 900_000], ids=len)
def test_a_huge_document_is_refused_before_it_is_built(tmp_path, monkeypatch, text):
    monkeypatch.setattr("melmend.base.strict_yaml._Loader", None)
    (tmp_path / "huge.yaml").write_text(text)
    with pytest.raises(ConfigError, match=r"huge\.yaml.*(past the limit|maximum nesting)"):
        FrontEnd(tmp_path / "huge.yaml")
