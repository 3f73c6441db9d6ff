"""Our reading of JSGF, against PocketSphinx's, against brute force, and against the JSGF 1.0 note."""

import itertools
import math
import random
import re
from collections import defaultdict

import pocketsphinx
import pytest

from melmend import ConfigError
from melmend_integration import Decoder
from melmend_integration.sphinx.grammar import expansion, network, parser, search
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.jsgf import parse_jsgf, read_jsgf

HEADER = "#JSGF V1.0;\ngrammar g;\n"
WORDS = ("go", "stop", "home")
LONGEST = 4  # words in the sentences that are compared


def lower_case(word, _place):
    return word.lower()


def automaton(rules):
    return Automaton(parse_jsgf(HEADER + rules, "g.jsgf"), lower_case)


def sentences(grammar, longest=LONGEST):
    """Those that the search network allows. The meaning must be there for each."""
    built = grammar if isinstance(grammar, Automaton) else Automaton(grammar, lower_case)
    arcs = [(source, to, 0, word) for source, row in enumerate(built.network) for word, _, to in row]
    found = log_chances(arcs, expansion.START, expansion.FINAL, longest)
    assert all(built.meaning(sentence.split()) for sentence in found)
    return set(found)


def log_chances(arcs, start, final, longest=LONGEST):
    """Of each sentence's best path. As in PocketSphinx's search, one null arc may follow each word."""
    leaving = defaultdict(list)
    for source, *rest in arcs:
        leaving[source].append(rest)
    found = {}
    paths = {((), start): 0.0}
    for _ in range(longest + 1):
        for (words, state), score in list(paths.items()):
            for target, log_chance, word in leaving[state]:
                if not word:
                    paths[words, target] = max(score + log_chance, paths.get((words, target), -math.inf))
        longer = {}
        for (words, state), score in paths.items():
            if state == final:
                found[" ".join(words)] = score
            for target, log_chance, word in leaving[state]:
                if word:
                    key = (*words, word), target
                    longer[key] = max(score + log_chance, longer.get(key, -math.inf))
        paths = longer
    return found


def chances_in(fsg, folder):
    """What an FSG inside PocketSphinx allows, from its own listing."""
    fsg.writefile(str(folder / "listing"))
    listing = (folder / "listing").read_text()
    start, final = (re.search(rf"{name}_STATE (\d+)", listing)[1] for name in ("START", "FINAL"))
    language_weight = pocketsphinx.Config()["lw"]  # the listing divides each log chance by it
    arcs = []
    for source, target, chance, word in re.findall(r"TRANSITION (\d+) (\d+) (\S+) ?(\S*)", listing):
        if not word.startswith(("<", "[")):
            arcs.append((source, target, math.log(float(chance)) * language_weight, word))
    return log_chances(arcs, start, final)


@pytest.fixture(scope="module")
def decoders(tmp_path_factory):
    """PocketSphinx's and ours, with a few words. `#`, `public` and `grammar` are among them."""
    path = tmp_path_factory.mktemp("dictionary") / "words.dict"
    path.write_text('go G OW\ngo(2) G UW\nstop S T AA P\nhome HH OW M\n# P AW N D\nkey K IY\npublic P AH\n5" F AY V\n')
    options = {"lm": None, "dict": str(path), "loglevel": "FATAL"}
    return pocketsphinx.Decoder(**options), Decoder(**options)


def assert_same_as_stock(decoders, path):
    found = []
    for decoder in decoders:
        decoder.add_jsgf_file("g", str(path))
        found.append(chances_in(decoder.get_fsg("g"), path.parent))
    theirs, ours = found
    assert ours == pytest.approx(theirs, abs=0.01)
    return ours


def random_alternatives(rng, depth, names):
    """In any syntax that PocketSphinx takes. `names` are rules that may stand anywhere."""
    alternatives = []
    for _ in range(rng.randint(1, 3)):
        items = [rng.choice(["", "", "/3/", "/0.25/ ", "/.5/", "/15e-1/ "])]
        for position in range(rng.randint(1, 2)):
            atom = rng.choice([*WORDS, *WORDS, "#", "public", "<NULL>", *names])
            if depth and rng.random() < 0.4:
                atom = rng.choice(["({})", "[{}]", "[ {} ]"]).format(random_alternatives(rng, depth - 1, names))
            repeat = rng.choice(["", "", "", "", "*", " +"])
            weights = ["/0.1/", "/10/ "] if atom in WORDS and not repeat else ["/0.1/"]
            items.append(rng.choice(["", "", *weights]) if position else "")
            items.append(atom + repeat + rng.choice(["", "", "", "{t}", " {a\\} b} {;}"]))
            items.append(rng.choice([" ", " ", "\n", " /* | <x>; */ ", " // ; public\n", "\t", "\r\n"]))
        alternatives.append("".join(items))
    return rng.choice(["|", " | "]).join(alternatives)


def random_grammar(rng):
    loop = f"({random_alternatives(rng, 1, [])}) go [<loop>] | {random_alternatives(rng, 0, [])}"
    rules = [
        f"public <top> = {random_alternatives(rng, 2, ['<loop>', '<my rule>', '<g.loop>'])};",
        f"<my rule>={random_alternatives(rng, 1, ['<loop>'])};",
        f"<loop> = {loop};",
        "<unused> = <undefined> go;",
    ]
    rng.shuffle(rules)
    header = rng.choice(["#JSGF;", "#JSGF V1.0;", "\ufeff#JSGF V1.0 UTF-8 en;", "// note\n#JSGF\nV1.0 ;"])
    between = ["\n", " ", ";\n", "\n// note\n", "/** a\n * b */", "\n# note\n"]
    return f"{header} grammar g;" + "".join(rng.choice(between) + rule for rule in rules)


@pytest.mark.parametrize("path_taken", ["usual", "not determinised", "large"])
@pytest.mark.parametrize("seed", range(25))
def test_a_random_grammar_has_the_sentences_and_weights_of_pocketsphinx(
    decoders, tmp_path, monkeypatch, seed, path_taken
):
    if path_taken == "not determinised":
        monkeypatch.setattr(network, "FREE_STEPS", -math.inf)
    if path_taken == "large":
        monkeypatch.setattr(network, "MAX_WORDS_PER_STATE", 2)
        monkeypatch.setattr(search, "LARGE_VOCABULARY_WORDS", 0)
    path = tmp_path / "g.gram"
    path.write_bytes(random_grammar(random.Random(f"{path_taken} {seed}")).encode())
    assert_same_as_stock(decoders, path)


@pytest.mark.parametrize(
    ("rules", "sentence"),
    [
        ("public <my order> = go home;", "go home"),
        ("public <a> = go;;", "go"),
        ("public <a> = go;\n<later> = <todo>;", "go"),
        ("public <a> = go /10/ home;", "go home"),
        ("public <a> = go # key | stop\n| go;", "go # key"),
        ("public <a> = go |\n# key | stop;", "# key"),
        ('public <a> = go 5" home;', 'go 5" home'),
        ("public <a> = go {a\\} home;", "go home"),
        ("public <a> = go (/1/ <NULL> | /1000/ home);", "go"),
        ("public <a> = go; <a> = stop;", "go"),
        ("private <b> = home; public <a> = go <b>; the end", "go home"),
        ("public <a> = go; /* not closed", "go"),
        ("import <absent.*>; public <a> = go;", "go"),
        ("public <a> = <todo> | go;", "go"),
        ("public <a> = <a> home | go;", "go"),
        ("public <a> = <b> home; <b> = go <a> | stop;", "go stop home"),
        ("public <a> = <x.b> <c>; <x.b> = go; <g.c> = home;", "go home"),
        ("public <a> = <NULL>;", ""),
        pytest.param("public <a> = " + "(" * 80 + "go" + ")" * 80 + ";", "go", id="deep brackets"),
    ],
)
def test_what_pocketsphinx_puts_up_with(decoders, tmp_path, rules, sentence):
    (tmp_path / "g.gram").write_text(HEADER + rules)
    assert sentence in assert_same_as_stock(decoders, tmp_path / "g.gram")


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        ("public <a> = on;\n<a> = off;", ":4: the rule <a> is defined twice"),
        ("public <a> = on; | off;", ":3: .* text outside the rules is ignored"),
        ("public <a> = <rooms> | on;", ":3: there is no rule <rooms>.* left out"),
        ("import <absent.*>;\npublic <a> = on;", ":3: there is no file absent.gram"),
        ("public <a> = on # or off\n;", ":3: inside a rule `#` is a word"),
        ("public <a> = <b> on; <b> = up <a> | off;", ":3: <a> may refer to itself only at its very end"),
    ],
)
def test_what_is_put_up_with_gets_a_warning(caplog, rules, warning):
    automaton(rules)
    assert re.search(rf"g\.jsgf{warning}", caplog.text)


def jsgf_and_pattern(rng, depth):
    """The same sentences in JSGF, and as a regular expression over letters."""
    if not depth:
        letter = rng.choice("abc")
        return letter, letter
    (a, x), (b, y) = (jsgf_and_pattern(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [(f"{a} {b}", x + y), (f"(/2/ {a} | /0.5/ {b})", f"({x}|{y})"), (f"[{a}] {b}", f"({x})?{y}"),
         (f"({a})+ {{t}}", f"({x})+"), (f"({a})* /* c */ {b}", f"({x})*{y}"), (f"({a} <NULL> | <VOID> {b})", x)]
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(40))
def test_a_random_grammar_allows_what_its_regular_expression_does(seed):
    (a, x), (b, y), (c, z) = (jsgf_and_pattern(random.Random(3 * seed + n), 3) for n in range(3))
    ours = automaton(f"public <one> = {a} <tail>;\n<tail> = {b} [<tail>];\npublic <two> = {c};")
    allowed = sentences(ours, longest=5)
    patterns = {"one": f"{x}({y})+", "two": z}
    for words in (words for size in range(6) for words in itertools.product("abc", repeat=size)):
        intent = next((name for name in patterns if re.fullmatch(patterns[name], "".join(words))), None)
        assert (" ".join(words) in allowed) == bool(intent)
        assert getattr(ours.meaning(words), "intent", None) == intent


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_grammar_is_read_or_refused_with_its_line(seed):
    rng = random.Random(seed)
    text = random_grammar(rng)
    for _ in range(60):
        at = rng.randrange(len(text))
        damaged = text[:at] + rng.choice([*'<>;|()[]{}*+/"=#', "public", ""]) + text[at + rng.randrange(4) :]
        try:
            assert Automaton(parse_jsgf(damaged, "g.jsgf"), lower_case).network[expansion.START]
        except ConfigError as error:
            assert re.match(r"g\.jsgf(:\d+)?: ", str(error))


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("public <a> = on | off\n<b> = no;", ":3: a `;` is missing"),
        ("public <a> = on | off\npublic <b> = no;", ":3: a `;` is missing"),
        ("public <a> = on", ":3: a `;` is missing"),
        ("public <a> = on;\n<c> = up;\npublic <b> = on );", r":5: a stray `\)`"),
        ("public <a> = on\n<rooms>;\n<room> = x;", ":4: there is no rule <rooms>; did you mean 'room'"),
        ("import <absent.*>;\npublic <a> = on <room>;", ":3: there is no file absent.gram"),
        ("public <a> = (on | off;", r":3: a `\)` is missing"),
        ("public <a> = on |;", ":3: expected a word"),
        ("public <a> = off | <a> on;", ":3: <a> may refer to itself only at its very end"),
        ("public <a> = on {tag;", ":3: a tag is not closed"),
        ("public <a> = on /10/ (up | down);", ":3: a weight over 1 must start an alternative"),
        ("public <a> = /1e999/ on | off;", ":3: the weight 1e999 is too large"),
        ("public <a> = on <a>;", ": it allows no sentence"),
        ("<a> = on;", ": no rule is `public`"),
        ("lights on\nlights off", ":3: .*--commands"),
    ],
)
def test_a_fault_is_named_with_its_line(rules, cause):
    with pytest.raises(ConfigError, match=rf"g\.jsgf{cause}"):
        automaton(rules + "\n")


def test_what_the_note_allows_and_pocketsphinx_does_not():
    rules = 'public <a> = /8f/ "New York" | /3.14e3/ up {t}+ | /0/ down | <VOID> off\n  # | left\n  | right;'
    assert sentences(automaton(rules), longest=2) == {"new york", "up", "up up", "right"}


@pytest.fixture
def library(tmp_path):
    """Writes a main grammar with these statements, beside others, and reads it."""
    others = {
        "shirts": "public <color> = red; <secret> = home; public <size> = <secret>;",
        "pants": "public <color> = blue;",
        "com.acme.polite": "import <com.acme.words.*>; public <start> = <please>;",
        "com.acme.words": "public <please> = please;",
        "org.polite": "public <start> = kindly;",
        "back": "import <g.article>; public <place> = <article> room;",
    }
    for name, rules in others.items():
        path = tmp_path / f"{name.replace('.', '/')}.gram"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#JSGF V1.0; grammar {name}; {rules}")

    def read(statements, top_rule=None):
        (tmp_path / "g.gram").write_text(HEADER + statements)
        return sentences(read_jsgf(tmp_path / "g.gram", top_rule))

    return read


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("import <shirts.*>; public <a> = <size>;", {"home"}),
        ("import <shirts.*>; import <shirts.color>; public <a> = <color>;", {"red"}),
        ("import <shirts.*>; import <pants.*>; public <a> = <pants.color> <shirts.color>;", {"blue red"}),
        ("import <shirts.*>; import <pants.*>; public <a> = <color>; <color> = green;", {"green"}),
        ("public <a> = <com.acme.polite.start> <pants.color>;", {"please blue"}),
        ("import <com.acme.polite.*>; public <a> = <polite.start> <start>;", {"please please"}),
        ("import <back.place>; public <a> = in <place>; public <article> = the;", {"in the room", "the"}),
    ],
)
def test_names_are_resolved_as_the_note_says(library, statements, expected):
    assert library(statements) == expected


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("import <shirts.*>; public <a> = <secret>;", "no rule <secret>; .*shirts.gram is not `public`"),
        ("import <shirts.*>; import <pants.*>; public <a> = <color> | go;", "<shirts.color> or <pants.color>"),
        ("import <com.acme.polite.*>; import <org.polite.*>; public <a> = <polite.start>;", "is ambiguous"),
        ("import <com.acme.polite.*>; public <a> = <please>;", "there is no rule <please>"),
    ],
)
def test_a_private_or_ambiguous_name_is_refused(library, statements, cause):
    with pytest.raises(ConfigError, match=cause):
        library(statements)


@pytest.mark.parametrize(("top_rule", "expected"), [("b", "up"), ("g.b", "up"), ("<g.a>", "on"), ("g.color", "blue")])
def test_a_top_rule(library, top_rule, expected):
    assert library("import <pants.*>; public <a> = on; <b> = up;", top_rule) == {expected}


@pytest.mark.parametrize(
    ("declared", "encoding", "word"),
    [
        ("ISO8859-15", "iso8859-15", "œuf"),
        ("ISO8859_1", "latin-1", "café"),
        ("Cp1252", "cp1252", "œuf"),
        ("ISO8859-5 ru", "iso8859-5", "свет"),
        ("SJIS ja", "shift_jis", "表示"),
        ("JIS ja", "iso2022_jp", "表示"),
        ("ISO8859-1", "utf-8", "café"),
    ],
)
def test_a_declared_encoding(tmp_path, declared, encoding, word):
    raw = f"#JSGF V1.0 {declared};\r\ngrammar g;\r\npublic <a> = {word};".encode(encoding)
    (tmp_path / "g.gram").write_bytes(raw)
    assert sentences(read_jsgf(tmp_path / "g.gram")) == sentences(parse_jsgf(raw, "g")) == {word}


def test_an_undeclared_encoding_matters_only_in_a_word(tmp_path):
    (tmp_path / "g.gram").write_bytes(f"{HEADER}// café\npublic <café> = go;".encode("latin-1"))
    assert Automaton(read_jsgf(tmp_path / "g.gram"), lower_case).meaning(["go"]).intent == "café"
    (tmp_path / "g.gram").write_bytes(f"{HEADER}public <a> = café;".encode("latin-1"))
    with pytest.raises(ConfigError, match=r"g\.gram:3: the word `café` is not UTF-8"):
        read_jsgf(tmp_path / "g.gram")


def test_rules_and_tags_give_the_meaning_without_the_files(tmp_path):
    (tmp_path / "places.gram").write_text('#JSGF V1.0; grammar places; public <city> = Paris | "New York";')
    rules = "import <places.*>;\r# a note\rpublic <go> = from <city> {origin} to <places.city> {goal} [now {hurry}];"
    (tmp_path / "g.jsgf").write_text(f"#JSGF V1.0;\rgrammar g;\r{rules}", "utf-16", newline="")
    grammar = read_jsgf(tmp_path / "g.jsgf")
    for path in tmp_path.iterdir():
        path.unlink()
    meaning = Automaton(grammar, lower_case).meaning(["from", "new", "york", "to", "paris"])
    assert (meaning.intent, meaning.slots) == ("go", {"origin": "new york", "city": "new york paris", "goal": "paris"})


@pytest.mark.parametrize(
    ("line", "sentence"),
    [
        ("Lights on!", "lights on"),
        ("- what's the time, please?", "what's the time please"),
        ("cancel the order  # undo", "cancel the order"),
        ("cancel\t#undo", "cancel"),
        ("to -5, +5, .5 or \u2212.5.", "to -5 +5 .5 or -.5"),
        ("volume + 5%", "volume + 5%"),
        ("play #5 in C# at 20°", "play #5 in c# at 20°"),
        ("pay -$1,000 wait...5 x-5", "pay -$1,000 wait...5 x-5"),
        ("cafe\u0301 बत्ती।", "cafe\u0301 बत्ती"),
    ],
)
def test_a_list_of_commands_keeps_signs_and_drops_comments_and_punctuation(tmp_path, line, sentence):
    (tmp_path / "list").write_text(f"\ufeff# mine\r\n{line}\r\n\r\n", "utf-8", newline="")
    assert sentences(read_commands(tmp_path / "list"), longest=8) == {sentence}


def word_list(prefix, count, suffix=""):
    return " | ".join(f"{prefix}{number}{suffix}" for number in range(count))


@pytest.mark.parametrize(
    ("rules", "word_count"),
    [
        (f"public <s> = <a> <b>; <a> = {word_list('a', 1800, ' {t}')}; <b> = {word_list('b', 1800, ' {t}')};", 3600),
        (f"public <s> = ({word_list('a', 900)}) [{word_list('b', 900)}] ({word_list('c', 900)})+;", 2700),
        ("public <s> = (" + " | ".join(f"a{n} [b{n}]" for n in range(900)) + f") ({word_list('c', 900)});", 2700),
        ("public <s> = (a | b)* a" + " (a | b)" * 40 + ";", 83),
        ("public <r0> = go;" + "".join(f"public <r{n + 1}> = <r{n}>;" for n in range(300)), 1),
        ("public <s> = <r3000>; <r0> = go;" + "".join(f"<r{n + 1}> = a <r{n}>;" for n in range(3000)), 3001),
        ("public <s> = " + "(" * 3000 + "go" + ")" * 3000 + ";", 1),
    ],
    ids=["adjacent lists", "optional list", "optional endings", "exponential", "aliases", "deep rules", "brackets"],
)
def test_the_network_grows_with_the_grammar_and_no_faster(rules, word_count):
    assert sum(map(len, automaton(rules).network)) <= 1.5 * word_count + 2


def test_a_grammar_past_the_limit_is_refused_before_any_word_is_looked_up(monkeypatch):
    monkeypatch.setattr(expansion, "MAX_ITEMS", 5000)
    doubling = "public <s> = <r60>; <r0> = go;" + "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(60))
    with pytest.raises(ConfigError, match=r"too large.* 500,000 words"):
        Automaton(parse_jsgf(HEADER + doubling, "g"), lambda *_: pytest.fail("a word was looked up"))
    monkeypatch.setattr(parser, "MAX_ITEMS", 100)
    with pytest.raises(ConfigError, match="too large"):
        parse_jsgf(f"{HEADER}public <s> = {word_list('a', 101)};", "g")
