"""The lattice search against exhaustive ones, and the verdicts that rest on it."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from melmend import ConfigError, FrontEnd
from melmend_integration import Decoder
from melmend_integration.sphinx import feeding
from melmend_integration.sphinx.grammar import search
from melmend_integration.sphinx.judging import judge, rivals
from melmend_integration.sphinx.judging.lattice import Beam, Lattice
from melmend_integration.sphinx.judging.sounds import sounds_of
from melmend_integration.sphinx.judging.word_tree import WordArc, word_tree
from melmend_integration.sphinx.recognizer import PocketSphinx
from melmend_integration.sphinx.viterbi.model import search_model_of
from melmend_integration.sphinx.viterbi.state_graph import END, START, StateGraph
from support import speech_clip, write_wav

WIDE = Beam(nats=1e4, most_units=10_000)
PAUSE = np.random.default_rng(0).normal(0, 30, 16000).astype(np.int16)


@pytest.fixture(scope="module")
def sounds():
    return sounds_of(search_model_of(Decoder(lm=None, loglevel="FATAL").config))


def forced_score(sounds, scores, arcs):
    """Of these words in a row, by the other search: the one that aligns."""
    models = [model for arc in arcs for model in sounds.of_word(arc.phones)]
    transitions = sounds.transitions[[model.matrix for model in models]]
    sound_scores = np.maximum.reduceat(scores[:, sounds.members], sounds.member_starts[:-1], axis=1)
    columns = np.ravel([model.sounds for model in models])
    links = [(a, b, 0.0) for a, b in itertools.pairwise([START, *range(len(models)), END])]
    states = StateGraph(transitions, links).best_path(sound_scores, columns)
    units, places = np.divmod(states, 3)
    next_places = np.where(np.diff(units, append=-1) == 0, np.roll(places, -1), 3)
    moves = transitions[units, places, next_places].sum()
    return sound_scores[np.arange(len(states)), columns[states]].sum() + moves + sum(arc.nats for arc in arcs)


@pytest.mark.parametrize("seed", range(5))
def test_the_lattice_has_the_best_sentence_and_the_loss_of_each_last_word(sounds, seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 3, (24, len(sounds.model.columns))).astype("f4")

    def arc(source, target, name):  # from so few phones that words share their first ones
        return WordArc(source, target, name, tuple(rng.integers(2, 4, rng.integers(1, 4)).tolist()), -rng.random() * 5)

    firsts = [arc(0, 2, f"first{number}") for number in range(3)]
    lasts = [arc(2, 1, f"last{number}") for number in range(4)]
    skip = WordArc(0, 2, "", (), -1.0)
    lattice = Lattice(sounds, word_tree(sounds, [*firsts, *lasts, skip], {1: 0.0}), scores, WIDE)

    totals = {(last.word,): forced_score(sounds, scores, [last]) + skip.nats for last in lasts}
    totals |= {(a.word, b.word): forced_score(sounds, scores, [a, b]) for a in firsts for b in lasts}
    assert tuple(token.text for token in lattice.best().tokens) == max(totals, key=totals.get)
    losses = {sentence.tokens[-1].text: sentence.loss_nats for sentence in lattice.sentences_at(23, 24)}
    best_by_last = {last.word: max(total for words, total in totals.items() if last.word in words) for last in lasts}
    assert losses == pytest.approx(
        {word: max(totals.values()) - total for word, total in best_by_last.items()}, abs=0.01
    )


def test_two_loops_joined_are_the_loop_of_all_their_words(sounds):
    rng = np.random.default_rng(0)
    arcs = [WordArc(0, 0, f"w{n}", tuple(rng.integers(2, 30, 3).tolist()), -rng.random()) for n in range(12)]
    said = [arcs[1], arcs[10], arcs[4], arcs[7]]
    said_sounds = [sound for arc in said for model in sounds.of_word(arc.phones) for sound in model.sounds]
    scores = rng.normal(0, 1, (len(said_sounds), len(sounds.model.columns))).astype("f4")
    for frame, sound in enumerate(said_sounds):
        scores[frame, sounds.members[sounds.member_starts[sound]]] += 20

    joined = word_tree(sounds, arcs[:6], {0: 0.0}).joined(word_tree(sounds, arcs[6:], {0: 0.0}))
    tokens = Lattice(sounds, joined, scores, WIDE).best().tokens
    assert tokens == Lattice(sounds, word_tree(sounds, arcs, {0: 0.0}), scores, WIDE).best().tokens
    assert [token.text for token in tokens] == [arc.word for arc in said]


def judged(sentences, samples, **options):
    decoder = Decoder(lm=None, reject=True, loglevel="FATAL", **options)
    decoder.add_jsgf_string("g", f"#JSGF V1.0; grammar g; public <g> = {sentences};")
    decoder.activate_search("g")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes())
    decoder.end_utt()
    return decoder


NEAR_MISSES = [  # the clip, a grammar that holds it, one that nearly does, and the words at which the doubt may lie
    ("dont-unlock", "don't unlock the cellar door", "(lock | unlock) the cellar door", {"unlock"}),
    ("set-it-to-minus-five", "set it to minus five", "set it to [ninety | twenty] five", {"ninety", "twenty"}),
    ("light-off", "switch the garden light off", "switch the (kitchen | porch) light off", {"kitchen", "porch"}),
    ("two-cards", "nine of hearts jack of diamonds", "nine of hearts", {"hearts"}),
    ("go-forward", "go forward ten meters", "go forward ten thousand meters", {"ten", "thousand", "meters"}),
]


@pytest.mark.parametrize("rival_words", [True, False], ids=["words", "phones"])
@pytest.mark.parametrize(("clip", "exact", "nearly", "doubted"), NEAR_MISSES, ids=[row[0] for row in NEAR_MISSES])
def test_a_near_miss_is_rejected_at_the_place_where_it_differs(clip, exact, nearly, doubted, rival_words):
    assert judged(exact, speech_clip(clip), rival_words=rival_words).hyp().hypstr == exact
    decoder = judged(nearly, speech_clip(clip), rival_words=rival_words)
    assert decoder.hyp() is None
    words = decoder.judgement().words
    least_sure = min(words, key=lambda word: word.confidence)
    assert least_sure.text in doubted and least_sure.confidence == decoder.command_confidence()
    assert max(word.confidence for word in words) > 0.8


CLOSE_CALL = """#JSGF V1.0; grammar g;
public <g> = switch the <place> light <state>; <place> = garden | porch; <state> = on {1} | off {0};"""
BEFORE_THE_F_OF_OFF = 25000  # samples


def test_a_close_runner_up_is_given_and_only_its_slot_is_in_doubt(cli):
    Path("g.jsgf").write_text(CLOSE_CALL)
    write_wav(Path("whole.wav"), speech_clip("light-off"))
    write_wav(Path("cut.wav"), speech_clip("light-off")[:BEFORE_THE_F_OF_OFF])
    lines = cli("decode", "whole.wav", "cut.wav", "--jsgf", "g.jsgf", "--format", "jsonl").out.splitlines()
    whole, cut = map(json.loads, lines)
    assert whole["values"]["state"] == 0 and "runner_up" not in whole
    assert {cut["values"]["state"], cut["runner_up"]["values"]["state"]} == {0, 1}
    assert 0 < cut["runner_up"]["confidence"] <= 1 - cut["confidence"]
    assert cut["confidences"]["state"] == cut["confidence"] < 0.9 < cut["confidences"]["place"]
    events = map(json.loads, cli("listen", "cut.wav", "--jsgf", "g.jsgf", "--events").out.splitlines())
    assert list(events)[-1]["runner_up"]["text"] == cut["runner_up"]["text"]


def test_sentences_that_differ_in_an_article_or_a_plural_are_no_rivals():
    decoder = judged("switch [the | a] garden (light | lights) off [please]", speech_clip("light-off"))
    assert decoder.command_confidence() > 0.9 and not decoder.judgement().runner_up


def test_a_long_command_is_judged_in_parts(monkeypatch):
    monkeypatch.setattr(judge, "MOST_FRAMES", 250)
    said = "two of hearts seven of clubs five of diamonds"
    assert judged(said, speech_clip("three-cards")).hyp().hypstr == said
    decoder = judged(said.replace("five", "jack"), speech_clip("three-cards"))
    assert decoder.hyp() is None
    assert min(decoder.judgement().words, key=lambda word: word.confidence).text == "jack"


def test_a_grammar_too_large_for_runners_up_is_still_judged(monkeypatch):
    monkeypatch.setattr(rivals, "MOST_GRAMMAR_ARCS", 1)
    assert judged("(ten | six) of (clubs | spades)", speech_clip("ten-of-clubs")).hyp().hypstr == "ten of clubs"
    assert judged("(ten | six) of (hearts | spades)", speech_clip("ten-of-clubs")).hyp() is None


@pytest.mark.parametrize(
    ("least_large_arcs", "options", "bound"), [(1000, {}, 30000), (2, {}, 1000), (2, {"maxhmmpf": 5000}, 5000)]
)
def test_a_large_grammar_is_bounded_while_its_frames_are_searched(
    monkeypatch, tmp_path, least_large_arcs, options, bound
):
    bounds = set()
    set_mean = feeding._set_mean

    def spy(decoder, mean):  # it is called as frames are handed over
        bounds.add(decoder.config["maxhmmpf"])
        set_mean(decoder, mean)

    monkeypatch.setattr(feeding, "_set_mean", spy)
    monkeypatch.setattr(search, "LARGE_GRAMMAR_ARCS", least_large_arcs)
    decoder = judged("ten of clubs", speech_clip("ten-of-clubs"), **options)
    assert decoder.hyp() and decoder.config["maxhmmpf"] == options.get("maxhmmpf", 30000)

    (tmp_path / "list").write_text("ten of clubs")
    overrides = [f"recognizer.commands={tmp_path / 'list'}", f"recognizer.options={options}"]
    assert FrontEnd("live", overrides=overrides).transcriber().transcribe(speech_clip("ten-of-clubs"), 16000).text
    assert bounds == {bound}


CARDS = [f"{rank} of {suit}" for rank in ("two", "six", "ten", "jack") for suit in ("clubs", "hearts", "spades")]
PRUNING = {"beam": 0.9, "pbeam": 0.9, "wbeam": 0.9}


def decoded_cards(tmp_path, samples, full_utt=False, **options):
    (tmp_path / "cards").write_text("\n".join(CARDS))
    decoder = Decoder(commands=tmp_path / "cards", loglevel="FATAL", **options)
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=full_utt)
    decoder.end_utt()
    return decoder


@pytest.mark.parametrize(("preset", "full_utt"), [("live", False), ("auto", False), ("sphinx", True)])
def test_a_sentence_that_a_large_grammars_search_prunes_is_found_again(monkeypatch, tmp_path, preset, full_utt):
    samples = np.concatenate([PAUSE, speech_clip("ten-of-clubs")])
    unpruned = decoded_cards(tmp_path, samples, full_utt, melmend=preset)
    pruned = decoded_cards(tmp_path, samples, full_utt, melmend=preset, **PRUNING).hyp()
    assert pruned is None or pruned.hypstr != "ten of clubs"

    monkeypatch.setattr(search, "LARGE_GRAMMAR_ARCS", 2)
    decoder = decoded_cards(tmp_path, samples, full_utt, melmend=preset, **PRUNING)
    assert decoder.hyp().hypstr == "ten of clubs"
    assert decoder.meaning() == unpruned.meaning()
    assert decoder.command_confidence() == pytest.approx(unpruned.command_confidence(), abs=0.02)
    starts = {segment.word: segment.start_frame for segment in unpruned.seg()}
    assert [segment.word for segment in decoder.seg()] == ["ten", "of", "clubs"]
    assert decoder.seg()[-1].start_frame == pytest.approx(starts["clubs"], abs=3)

    decoder.start_utt()
    assert decoder.hyp() is None
    decoder.process_raw(PAUSE.tobytes(), full_utt=full_utt)
    decoder.end_utt()
    assert decoder.command_confidence() < 0.5


def test_a_sentence_that_was_found_again_stays_with_its_search(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "LARGE_GRAMMAR_ARCS", 2)
    decoder = decoded_cards(tmp_path, speech_clip("ten-of-clubs"), **PRUNING)
    decoder.add_keyphrase("wake", "smart mirror")
    decoder.activate_search("wake")
    assert decoder.hyp() is None and not decoder.seg()
    decoder.activate_search("_default")
    assert decoder.hyp().hypstr == "ten of clubs"


def test_a_rejected_sentence_does_not_borrow_the_confidence_of_another_search():
    decoder = judged("(lock | unlock) the cellar door", speech_clip("dont-unlock"))
    decoder.add_jsgf_string("cards", "#JSGF V1.0; grammar g; public <g> = ten of clubs;")
    decoder.activate_search("cards")
    decoder.start_utt()
    decoder.process_raw(speech_clip("ten-of-clubs").tobytes())
    decoder.end_utt()
    assert decoder.hyp().hypstr == "ten of clubs"
    decoder.activate_search("g")
    assert (decoder.hyp(), decoder.seg(), decoder.meaning()) == (None, None, None)


def test_a_sentence_that_was_found_again_can_be_aligned(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "LARGE_GRAMMAR_ARCS", 2)
    decoder = decoded_cards(tmp_path, speech_clip("ten-of-clubs"), **PRUNING)
    with search.settings(decoder.config, search.WIDE_BEAMS):
        decoder.set_alignment()
    assert [word.name for word in decoder.get_alignment() if word.name.isalpha()] == ["ten", "of", "clubs"]


def test_files_and_streams_find_a_pruned_sentence_again_too(monkeypatch, tmp_path):
    (tmp_path / "cards").write_text("\n".join(CARDS))
    overrides = [f"recognizer.commands={tmp_path / 'cards'}", f"recognizer.options={json.dumps(PRUNING)}"]
    samples = np.concatenate([PAUSE, speech_clip("ten-of-clubs"), PAUSE])

    def heard():
        transcriber = FrontEnd("live", overrides=overrides).transcriber()
        from_file = transcriber.transcribe(samples, 16000).text
        transcriber.start(16000, partials=False)
        events = transcriber.feed(samples) + transcriber.close()
        return [from_file, " ".join(word.text for event in events for word in event.accepted_words)]

    assert "ten of clubs" not in heard()
    monkeypatch.setattr(search, "LARGE_GRAMMAR_ARCS", 2)
    assert heard() == ["ten of clubs", "ten of clubs"]


def test_rivals_from_a_language_model_of_ones_own(tmp_path):
    words = ["</s>", "<s>", "garden", "harden", "gordon"]
    unigrams = "".join(f"-1.0 {word} 0\n" for word in words)
    arpa = f"\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n{unigrams}\n\\2-grams:\n-1.0 <s> garden\n\n\\end\\\n"
    (tmp_path / "own.lm").write_text(arpa)
    decoder = judged("switch the kitchen light off", speech_clip("light-off"), rival_lm=tmp_path / "own.lm")
    assert decoder.hyp() is None
    assert {arc.word for arc in decoder._judge()._loop.tree.arcs} == set(words[2:])

    (tmp_path / "text.lm").write_text("no model\n")
    (tmp_path / "foreign.lm").write_text(arpa.replace("den", "dxq").replace("don", "dqq"))
    for name, cause in {"text": "cannot read", "foreign": "none of its words", "absent": "no such file"}.items():
        with pytest.raises(ConfigError, match=rf"{name}\.lm: .*{cause}"):
            judged("stop", speech_clip("light-off"), rival_lm=tmp_path / f"{name}.lm")


def keywords_heard(preset, samples, *phrases, chunk_samples=800):
    transcriber = FrontEnd(preset, overrides=[f"recognizer.keywords={list(phrases)}"]).transcriber()
    transcriber.start(16000)
    chunks = np.array_split(samples, len(samples) // chunk_samples)
    events = [event for chunk in chunks for event in transcriber.feed(chunk)]
    return [(word, event.time_s) for event in events + transcriber.close() for word in event.accepted_words]


def test_the_second_pass_confirms_each_keyword_once_and_drops_the_other_proposals(monkeypatch):
    proposed = []
    check_keyword = PocketSphinx.check_keyword

    def spy(self, proposal, frames, frames_per_s):
        proposed.append(proposal.text)
        return check_keyword(self, proposal, frames, frames_per_s)

    monkeypatch.setattr(PocketSphinx, "check_keyword", spy)
    garden = speech_clip("light-off")
    samples = np.r_[PAUSE, garden, garden, PAUSE, speech_clip("lovely-morning"), PAUSE]
    heard = keywords_heard("auto", samples, "garden light", "lonely warming")
    assert [word.text for word, _ in heard] == ["garden light"] * 2
    assert "lonely warming" in proposed
    (first, reported_s), (second, _) = heard
    assert second.start_s - first.start_s == pytest.approx(len(garden) / 16000, abs=0.05)
    assert 1 < first.start_s < first.end_s < reported_s + 0.2 < first.end_s + 0.6


def test_a_checked_keyword_does_not_depend_on_the_chunks():
    samples = np.r_[PAUSE, speech_clip("light-off"), PAUSE]
    heard = [keywords_heard("auto", samples, "garden light", chunk_samples=size) for size in (160, 800, len(samples))]
    assert len(heard[0]) == 1 and heard[0] == heard[1] == heard[2]


def test_a_check_may_put_a_keywords_end_past_what_the_search_has_had(monkeypatch):
    def stretched(self, proposal, frames, frames_per_s):
        return replace(proposal, end_s=proposal.end_s + 0.24)

    monkeypatch.setattr(PocketSphinx, "check_keyword", stretched)
    garden = speech_clip("light-off")
    heard = keywords_heard("auto", np.r_[PAUSE, garden, garden, PAUSE], "switch the garden")
    assert [word.text for word, _ in heard] == ["switch the garden"] * 2


def test_a_keyword_with_a_threshold_of_its_own_is_not_checked():
    samples = np.r_[PAUSE, speech_clip("lovely-morning"), PAUSE]
    heard = keywords_heard("auto", samples, "garden light", "lonely warming /1e-50/")
    assert [word.text for word, _ in heard] == ["lonely warming"]
