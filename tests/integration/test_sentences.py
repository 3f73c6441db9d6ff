"""Home Assistant's sentence templates, against hassil's own recognizer and sampler."""

import json
import random
import re
import sys

import pytest
import yaml

from melmend import ConfigError
from melmend_integration.sphinx.grammar import templates
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.rules import FINAL, START
from melmend_integration.sphinx.grammar.sentences import read_sentences
from support import module

LISTS = {
    "room": {"values": ["Hall", "Living Room", {"in": "(lounge|den[s])", "out": "living_room"}, "attic[s]"]},
    "state": {
        "values": [{"in": "on", "out": True}, {"in": "off [again]", "out": 0}, {"in": "day[ ]light", "out": [1]}]
    },
    "name": {
        "values": [
            {"in": "desk lamp", "out": "light.desk", "context": {"domain": "light"}},
            {"in": "front door", "out": "lock.front", "context": {"domain": "lock"}},
        ]
    },
    "way": {"values": ["Up", {"in": "(back|far back)", "out": "rear"}]},
    "level": {"range": {"from": -20, "to": 120, "step": 20}},
    "heat": {"range": {"from": 19, "to": 21, "fractions": "halves"}},
    "fine": {"range": {"from": 0, "to": 1, "fractions": "tenths"}},
    "less": {"range": {"from": 1, "to": 3, "multiplier": -0.5}},
}
RULES = {"the": "(the|my)", "place": "in [<the>] {room:area}"}
ATOMS = (
    "go", "stop", "light[s]", "(re|un)lock", "open up", "<the>", "<place>", "<own>", "{room}", "{state}", "{@state}",
    "{level}", "{heat:degrees}", "{fine}", "{less}", "{2..22,10:count}", "{way:side}ward", "pre{way}", "{mine}",
)  # fmt: skip


@pytest.fixture(autouse=True)
def hassil():
    return module("hassil")


def lower_case(word, _place):
    return word.lower()


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "s.yaml").write_text(text, "utf-8")
        return Automaton(read_sentences(tmp_path / "s.yaml"), lower_case)

    return load


def with_templates(*sentences, more=""):
    return f"language: en\nintents:\n  Do:\n    data:\n      - sentences: {json.dumps(sentences)}\n{more}"


def values(built, sentence):
    meaning = built.meaning(sentence.split())
    return meaning and meaning.values


def random_template(rng, depth):
    items = []
    for _ in range(rng.randint(1, 2)):
        if depth and rng.random() < 0.5:
            one, other = (random_template(rng, depth - 1) for _ in range(2))
            items.append(rng.choice([f"({one}|{other})", f"[{one}]", f"[{one}|{other}]", f"({one};{other})"]))
        else:
            items.append(rng.choice(ATOMS))
    return " ".join(items)


def random_file(rng):
    intents = {}
    for name in ("First", "Second", "Third"):
        blocks = []
        for _ in range(rng.randint(1, 2)):
            block = {
                "sentences": [f"{rng.choice(['set', 'get'])} {random_template(rng, 2)}" for _ in range(2)],
                "slots": rng.choice([{}, {"domain": "fan"}, {"room": "everywhere", "count": 0}]),
                "expansion_rules": {"own": rng.choice(["here", "over there"])},
                "lists": {"mine": {"values": [rng.choice(["red", "dark blue"])]}},
            }
            if rng.random() < 0.3:
                block["sentences"] = [f"{template} {{name}}" for template in block["sentences"]]
                block[rng.choice(["requires_context", "excludes_context"])] = {
                    "domain": rng.choice(["lock", ["light"]])
                }
            blocks.append(block)
        intents[name] = {"data": blocks}
    skip_words = ["please", "can you"]
    return {"language": "en", "intents": intents, "lists": LISTS, "expansion_rules": RULES, "skip_words": skip_words}


def random_sentence(rng, network):
    words = []
    state = START
    while state != FINAL:
        word, _, state = rng.choice(network[state])
        words += [word] if word else []
    return words


def values_of_result(result):
    """A slot that comes several times has a list, or all of its words if it has only words."""
    entities = {}
    for entity in result.entities_list:
        entities.setdefault(entity.name, []).append(entity)
    found = {}
    for name, same in entities.items():
        listed = [entity.value.strip() if isinstance(entity.value, str) else entity.value for entity in same]
        if len(same) == 1:
            found[name] = listed[0]
        elif all(isinstance(value, str) and value.startswith("attic") for value in listed):
            found[name] = " ".join(listed)
        else:
            found[name] = listed
    return found


@pytest.mark.parametrize("seed", range(20))
def test_hassil_gives_each_of_our_sentences_the_same_meaning(hassil, load, seed):
    rng = random.Random(seed)
    document = random_file(rng)
    ours = load(yaml.safe_dump(document, sort_keys=False))
    intents = hassil.Intents.from_dict(document)
    for _ in range(40):
        words = random_sentence(rng, ours.network)
        meaning = ours.meaning(words)
        results = list(hassil.recognize_all(" ".join(words), intents))
        assert results, words
        # One template may allow two readings. The template itself must be hassil's first.
        readings = [result for result in results if result.intent_sentence is results[0].intent_sentence]
        assert meaning.intent == results[0].intent.name
        assert meaning.values in map(values_of_result, readings), words


@pytest.mark.parametrize("seed", range(20))
def test_we_allow_what_hassil_writes_out(hassil, load, seed):
    rng = random.Random(seed)
    template = re.sub(r"{(level|heat|fine|less|2\.\.|mine)[^}]*}|<own>", "now", f"set {random_template(rng, 2)}")
    document = {"language": "en", "intents": {"Do": {"data": [{"sentences": [template]}]}}}
    document |= {"lists": LISTS, "expansion_rules": RULES}
    ours = load(yaml.safe_dump(document))
    samples = hassil.sample_intents(hassil.Intents.from_dict(document), max_sentences_per_intent=300)
    texts = [text for _, text in samples]
    assert texts
    assert [text for text in texts if not ours.meaning(text.lower().split())] == []


def test_of_two_values_with_the_same_words_the_first_counts(load):
    values_of_list = '[{in: "door[s]", out: door}, {in: "door[s] [of the garage]", out: garage}]'
    built = load(with_templates("open {kind} now", more=f"lists: {{kind: {{values: {values_of_list}}}}}"))
    assert values(built, "open door now") == {"kind": "door"}
    assert values(built, "open doors of the garage now") == {"kind": "garage"}


def test_a_name_fits_only_the_templates_of_its_domain(load):
    more = f"        requires_context: {{domain: lock, area: {{slot: true}}}}\nlists: {json.dumps(LISTS)}"
    built = load(with_templates("lock {name}", more=more))
    assert values(built, "lock front door") == {"name": "lock.front"}
    assert values(built, "lock desk lamp") is None


@pytest.mark.parametrize(
    ("template", "sentence", "expected"),
    [
        ("dim to {0..100:n}[%| percent]", "dim to fifty percent", {"n": 50}),
        ("dim to {0..100:n}%", "dim to one hundred percent", {"n": 100}),
        ("{1..9:n}(-| )minute timer", "five minute timer", {"n": 5}),
        ("heat to {1..9:n}[ ]°C", "heat to five degrees c", {"n": 5}),
        ("cool to -{1..9:below}", "cool to minus five", {"below": 5}),
        ("What's up, Doc?", "what's up doc", {}),
        ("c'e' luce", "c'e' luce", {}),
        ("ouvre l' entrée", "ouvre l' entrée", {}),
    ],
)
def test_what_is_written_becomes_what_is_said(load, template, sentence, expected):
    assert values(load(with_templates(template)), sentence) == expected


def test_words_that_yaml_takes_for_other_things_stay_words(load):
    lists = "lists: {x: {values: [on, 007, {in: no, out: false}, {in: 5, out: 5}, {in: then, out: 2030-01-01}]}}"
    built = load(with_templates("{x}", more=lists))
    found = [values(built, word)["x"] for word in ("on", "007", "no", "5", "then")]
    assert found == ["on", "007", False, 5, "2030-01-01"]


def test_what_cannot_be_spoken_is_named_and_left_out(load, caplog):
    more = "lists: {song: {wildcard: true}, none: {values: []}}\nexpansion_rules: {loop: 'again [<loop>]'}"
    built = load(
        with_templates("play {song}", "play (jazz|{song})", "go [to {area}]", "<no>", "{none}", "<loop>", more=more)
    )
    assert [built.meaning(text.split()) is not None for text in ("play jazz", "go", "again")] == [True] * 3
    assert [built.meaning(text.split()) for text in ("play", "go to")] == [None] * 2
    assert "s.yaml:5: the list {song} is a wildcard; what needs it is left out of 2 templates" in caplog.text
    for cause in ("{area} is not defined", "<no> is not defined", "{none} is empty", "<loop> refers to itself"):
        assert cause in caplog.text


def test_a_folder_is_merged(tmp_path, caplog):
    (tmp_path / "en").mkdir()
    (tmp_path / "en/a.yaml").write_text(with_templates("clean {room}"))
    (tmp_path / "en/b.yml").write_text(with_templates("dust {room}"), "utf-16")
    (tmp_path / "en/empty.yaml").write_text("# to do\n")
    (tmp_path / "rooms.json").write_text(json.dumps({"lists": LISTS}))
    (tmp_path / "stray.yaml").write_text("data: [{sentences: [sweep]}]")
    (tmp_path / ".trash").mkdir()
    (tmp_path / ".trash/a.yaml").write_text("[")
    built = Automaton(read_sentences(tmp_path), lower_case)
    assert "stray.yaml: sentences that are not under `intents`" in caplog.text
    assert values(built, "clean hall") == values(built, "dust hall") == {"room": "Hall"}


def test_the_grammar_grows_with_the_templates_and_not_with_their_sentences(load):
    built = load(with_templates("(a|b|c) " * 40 + "(d;e;f;g;h;i;j;k) {0..999999:n}"))
    assert sum(map(len, built.network)) < 2000


def test_templates_that_start_alike_share_their_states_though_that_takes_more_arcs(load):
    """The other network has many null arcs, which make the search several times slower."""
    lists = {f"list{n}": {"values": [f"word{k}" for k in range(10)]} for n in range(20)}
    sentences = ["[a] [b] " + " ".join(f"[c{n}{k}]" for k in range(9)) + f" {{list{n}}} [now{n}]" for n in range(20)]
    network = load(with_templates(*sentences, more=f"lists: {json.dumps(lists)}")).network
    assert {target for transitions in network for word, _, target in transitions if not word} == {FINAL}


@pytest.mark.parametrize("template", ["(a|b)" * 60, "(" + ";".join("a" * 60) + ")"], ids=["one word", "orders"])
def test_a_template_past_the_limit_is_refused(load, monkeypatch, template):
    monkeypatch.setattr(templates, "MAX_ITEMS", 5000)
    with pytest.raises(ConfigError, match="too large"):
        load(with_templates(template))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no `intents`"),
        ("lights on\nlights off\n", "--commands takes plain phrases"),
        (with_templates("go").replace("language: en", ""), "language is missing"),
        (with_templates("go").replace('["go"]', "go home"), r"intents\.Do\.data\.0\.sentences: .* list"),
        (with_templates("go").replace('["go"]', "\n        - [the] light"), ":6: not valid YAML.* needs quotes"),
        (with_templates("go (home"), r":5: hassil cannot read the template 'go \(home'"),
        (with_templates("{x}", more="lists: {x: {values: abc}}"), r"lists\.x\.values: .* list"),
        (with_templates("{x}", more="lists: {x: {range: {from: 1}}}"), "lacks the key 'to'"),
        (with_templates("{x}", more="lists: {x: {range: {from: 2, to: 1}}}"), "start cannot be greater"),
        (with_templates("{x}", more="lists: {x: {range: {from: 1, to: 1.0e+30}}}"), "more than 12 digits"),
        (with_templates("{x}", more="lists: {x: {wildcard: true}}"), "none of its sentences can be spoken"),
        (with_templates("go", more="x: &x [*x]"), "too large"),
        ("[" * 5000, "cannot be read"),
    ],
    ids=range(13),
)
def test_a_fault_is_named_with_its_file(load, text, cause):
    with pytest.raises(ConfigError, match=rf"s\.yaml.*{cause}"):
        load(text)


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_read_or_refused(load, seed):
    rng = random.Random(seed)
    document = random_file(rng)
    document["intents"] = {"First": document["intents"]["First"]}
    text = yaml.safe_dump(document)
    for _ in range(25):
        at = rng.randrange(len(text))
        try:
            assert load(text[:at] + rng.choice([*"<>;|()[]{}:-@#\n", ""]) + text[at + rng.randrange(9) :]).network[
                START
            ]
        except ConfigError as error:
            assert "s.yaml" in str(error)


def test_without_hassil_the_error_names_the_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "hassil", None)
    with pytest.raises(ConfigError, match="install melmend with its `sentences` extra"):
        load(with_templates("go"))
