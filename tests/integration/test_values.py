"""Values, ranges of numbers, and each slot's confidence."""

import math
import random
import re

import inflect
import pytest
from unicode_rbnf.engine import FormatOptions, RbnfEngine

from melmend import ConfigError, Meaning, Word
from melmend.transcripts.formats import as_command
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.expansion import COST_PER_NAT
from melmend_integration.sphinx.grammar.jsgf import parse_jsgf
from melmend_integration.sphinx.grammar.number_words import NumberWords
from melmend_integration.sphinx.grammar.rules import FINAL, START


def lower_case(word, _place):
    return word.lower()


def automaton(rules, language="en"):
    return Automaton(parse_jsgf(f"#JSGF V1.0;\ngrammar g;\n{rules}", "g.jsgf"), lower_case, NumberWords(language))


def values(built, sentence):
    meaning = built.meaning(sentence.split())
    return meaning and meaning.values


def every_sentence(network, state=START):
    """Each with its cost."""
    if state == FINAL:
        yield (), 0
    for word, cost, target in network[state]:
        for rest, rest_cost in every_sentence(network, target):
            yield (word, *rest) if word else rest, cost + rest_cost


def in_english(number, andword=""):
    return " ".join(re.findall("[a-z]+", inflect.engine().number_to_words(number, andword=andword)))


@pytest.mark.parametrize(
    ("rules", "sentence", "expected"),
    [
        ("<n>; <n> = thirteen {13} | thirty {30}", "thirteen", {"n": 13}),
        ("<n>; <n> = twenty one {21}", "twenty one", {"n": 21}),
        ("(low {-1.5} | high {2}) {level}", "low", {"level": -1.5}),
        ("<n> {from} to <n> {to}; <n> = one {1} | two {2}", "one to two", {"from": 1, "n": [1, 2], "to": 2}),
        ("<t>; <t> = minus <n>; <n> = one {1}", "minus one", {"t": "minus one", "n": 1}),
        ("<t>; <t> = <0..9> degrees", "two degrees", {"t": 2}),
        ("<room>; <room> = lounge {=living room} | hall", "lounge", {"room": "living room"}),
        ("<room>; <room> = lounge {=living room} | hall", "hall", {"room": "hall"}),
        ("<r> <r>; <r> = a {=x} | b", "a b", {"r": ["x", "b"]}),
        ("<r> <r>; <r> = a | b", "a b", {"r": "a b"}),
        ("start {power = true} now {when=0}", "start now", {"power": True, "when": 0}),
        ('bond {agent=007} {text="13"} {empty=""}', "bond", {"agent": "007", "text": "13", "empty": ""}),
        ("play [loud] {volume=10}", "play", {}),
        ("play (loud {10} | <NULL> {5}) {volume}", "play", {"volume": 5}),
        ("play <NULL> {volume=5} {bass=1} [loud {volume=10}]", "play loud", {"volume": 10, "bass": 1}),
        ("take thirteen {13}", "take thirteen", {"value": 13}),
        ("dial <0..9>+", "dial one one two", {"value": [1, 1, 2]}),
        ("<0..99> {a} [<0..99> {b}]", "twenty one", {"a": 21}),
        ("<d>; <d> = (one {1} | two {2}) [<d>]", "two one", {"d": [2, 1]}),
        ("go {out = a + b;}", "go", {"out = a + b;": "go"}),
        ("<1..5> {n}; <1..5> = few", "few", {"n": "few", "5": "few"}),
    ],
)
def test_the_values_of_a_sentence(rules, sentence, expected):
    found = values(automaton(f"public <s> = {rules};"), sentence)
    assert found == expected
    assert {name: type(value) for name, value in found.items()} == {name: type(v) for name, v in expected.items()}


def test_slots_and_parts_are_those_of_earlier_releases():
    meaning = automaton("public <s> = <n> on {state=on}; <n> = thirteen {13};").meaning(["thirteen", "on"])
    assert meaning.parts == (("n", "thirteen"), ("13", "thirteen"), ("state=on", "on"))
    assert meaning.slots == dict(meaning.parts)
    assert meaning.values == {"n": 13, "state": "on"}


def test_a_meaning_equals_one_made_as_in_earlier_releases():
    meaning = automaton("public <s> = go home {place};").meaning(["go", "home"], [0.5, 0.7])
    assert {meaning} == {Meaning("s", (("place", "home"),))}
    assert meaning != Meaning("s", meaning.parts, {"place": 1})


def test_a_slot_is_as_sure_as_its_least_sure_word():
    built = automaton("public <s> = set <room> to <0..99> {level} <NULL> {unit=percent}; <room> = living room;")
    chances = [0.2, 0.9, 0.8, 0.3, 0.6, 0.7]
    texts = ["set", "living", "room", "to", "twenty", "one"]
    meaning = built.meaning(texts, chances)
    assert meaning.spans == ((1, 3), (4, 6))
    assert meaning.confidences == {"room": 0.8, "level": 0.6, "unit": 0.2}
    record = as_command([Word(text, 0, 1, chance) for text, chance in zip(texts, chances, strict=True)], meaning)
    assert record["confidences"] == meaning.confidences
    assert record["values"] == {"room": "living room", "level": 21, "unit": "percent"}


def test_a_plugins_slots_get_the_confidence_of_the_sentence():
    record = as_command([Word("go", 0, 1, 0.4), Word("home", 1, 2, 0.9)], Meaning("s", (("place", "home"),)))
    assert record["values"] == {"place": "home"}
    assert record["confidences"] == {"place": 0.4}


@pytest.mark.parametrize(
    ("written", "numbers"),
    [
        ("0..100", range(101)),
        ("-20..20,5", range(-20, 21, 5)),
        ("-9..-3,2", [-9, -7, -5, -3]),
        ("7..7", [7]),
        ("-1..1,0.5", [-1, -0.5, 0, 0.5, 1]),
        ("950..2150", range(950, 2151)),
        ("-1100..9000,7", range(-1100, 9001, 7)),
    ],
)
def test_a_range_has_just_its_numbers_and_each_is_as_likely(written, numbers):
    built = automaton(f"public <s> = <{written}>;")
    found = set()
    for words, cost in every_sentence(built.network):
        found.add(built.meaning(words).values["value"])
        assert cost / COST_PER_NAT == pytest.approx(math.log(len(numbers)), abs=1e-3)
    assert found == set(numbers)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_range_reads_what_inflect_writes(seed):
    rng = random.Random(seed)
    size = 10 ** (4 + seed)
    first = rng.randrange(-size, size)
    numbers = range(first, first + rng.randrange(size // 2, size), rng.choice([1, 1, 5, 100]))
    built = automaton(f"public <s> = <{numbers[0]}..{numbers[-1]},{numbers.step}>;")
    tried = [numbers[0], numbers[-1], numbers[0] - numbers.step, numbers[-1] + numbers.step]
    for _ in range(60):
        number = rng.choice(numbers)
        tried += [number, number + 1, round(number, -3), round(number, -3) + 5, round(number, -6)]
    for number in tried:
        for andword in ("", "and"):
            expected = {"value": number} if number in numbers else None
            assert values(built, in_english(number, andword)) == expected


@pytest.mark.parametrize(
    ("written", "sentence", "number"),
    [
        ("0..200", "a hundred", 100),
        ("0..200", "a hundred and five", 105),
        ("0..9999", "a thousand and one", 1001),
        ("0..9999", "twenty seven hundred", 2700),
        ("-5..5", "negative five", -5),
        ("-5..5,0.1", "minus zero point three", -0.3),
        ("0..30,0.5", "twenty and a half", 20.5),
        ("0..1,0.05", "point zero five", 0.05),
    ],
)
def test_everyday_english(written, sentence, number):
    assert values(automaton(f"public <s> = <{written}>;"), sentence) == {"value": number}


@pytest.mark.parametrize("language", ["fr", "de", "es", "it", "nl", "pt"])
def test_a_large_range_in_another_language(language):
    built = automaton("public <s> = <-999..999999>;", language)
    rng = random.Random(0)
    for number in [-71, 80, 1000, 1001, 21000, 80200, 200080, *rng.sample(range(10**6), 50)]:
        text = RbnfEngine.for_language(language).format_number(number, options=FormatOptions.PRESERVE_SOFT_HYPENS).text
        assert values(built, re.sub("[-\xad]", " ", text)) == {"value": number}


def test_a_large_range_stays_small():
    assert sum(map(len, automaton("public <s> = <0..999999999>;").network)) < 2000


@pytest.mark.parametrize(
    ("written", "language", "cause"),
    [
        ("9..1", "en", "must start with its lowest"),
        ("1..9,0", "en", "must be above 0"),
        ("1..1,000", "en", "a comma starts the step"),
        ("1..2,500", "en", "larger than the range"),
        ("0.." + "9" * 5000, "en", "more than 12 digits"),
        ("0..100000,0.1", "en", "too large"),
        ("0..999999999,997", "en", "too large"),
        ("0..999999", "zh", "too large"),
        ("0..9", "xx", "cannot be said in language 'xx'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_range_is_named_with_its_line(written, language, cause):
    with pytest.raises(ConfigError, match=rf"g\.jsgf:3: .*{cause}"):
        automaton(f"public <s> = go <{written}>;", language)


def test_ranges_in_a_list_of_commands(tmp_path):
    (tmp_path / "list").write_text("Set it to {-5..30:degrees}.\nVolume {0..100,10} %\nplay {jazz}\n")
    built = Automaton(read_commands(tmp_path / "list"), lower_case)
    meaning = built.meaning(["set", "it", "to", "minus", "five"])
    assert (meaning.slots, meaning.values) == ({"degrees": "minus five"}, {"degrees": -5})
    assert values(built, "volume ninety %") == {"value": 90}
    assert values(built, "volume nine %") is None
    assert values(built, "play jazz") == {}


@pytest.mark.parametrize("line", ["volume {0-10:v}", "volume {0..10:v", "to -{1..20:n}", "pay ${1..9}"])
def test_a_range_that_will_not_work_as_written_gets_a_warning(tmp_path, caplog, line):
    (tmp_path / "list").write_text(f"fine {{-5..5:n}} and a-{{1..2}}\n{line}\n")
    read_commands(tmp_path / "list")
    (record,) = caplog.records
    assert "list:2" in record.getMessage()


def test_sentence_templates_are_not_taken_for_a_list_of_commands(tmp_path):
    (tmp_path / "home.yaml").write_text("language: en\nintents: {}\n")
    with pytest.raises(ConfigError, match="--sentences"):
        read_commands(tmp_path / "home.yaml")
