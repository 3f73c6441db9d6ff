"""The trials on which the confidence of commands is fitted: damaged speech, each under grammars that do and do not fit.

A synthetic sentence is tried under its own grammar, and under that grammar without one of its words. A real sentence
gets a grammar made round it, which holds it exactly, or lacks a word, or has another or one more.
"""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from confidence_material import RATE_HZ, Clip, Damage, Phrase, clips_in, new_aligner, read, real_clips
from speak_commands import GRAMMARS, VOICE_SHARES, automaton_of

from melmend import Frames, Registry, Transcriber, Word
from melmend.config.resolved import resolve
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.jsgf import parse_jsgf
from melmend_integration.sphinx.grammar.rules import Network
from melmend_integration.sphinx.judging import rival_words
from melmend_integration.sphinx.judging.contest import words_of
from melmend_integration.sphinx.judging.lattice import Beam, Lattice
from melmend_integration.sphinx.judging.rivals import UNSTRESSED_WORDS, grammar_tree
from melmend_integration.sphinx.judging.sounds import sounds_of
from melmend_integration.sphinx.judging.trial import cepstra_without_mean, has_speech, trial_of
from melmend_integration.sphinx.recognizer import PocketSphinx
from melmend_integration.sphinx.viterbi.confidence import Evidence
from melmend_plugins.network.training.speech_store import is_held_out

PRESET_SHARES = {"auto": 0.52, "live": 0.26, "best": 0.17, "sphinx": 0.05}
ROOM_SHARE = 0.35
SNRS_DB = (5, 10, 10, 10, 15, 20, 30, 45, 70, 70)
PAUSE_RANGE_S = (0.05, 0.9)
TALK_SHARE = 0.08  # of the recordings have somebody else talking
TALK_RANGE_DB = (-28, -16)
EVENT_SHARE = 0.1  # have a sudden sound
EVENT_RANGE_DB = (-20, -5)

MOST_WORDS = 17
SYNTHETIC_COPIES = 2
HELD_OUT_COPIES = 3
OTHER_REAL_CLIPS = 1400  # the networks have heard these, but the speakers that they held out are too few alone
SEARCH_BEAM = Beam(nats=2000.0, most_units=3000)

NEAR_MISS_CHANCE = 0.55
OTHER_SPEECH_CHANCE = 0.15
LIST_LENGTHS = (2, 6, 20)
CHOICE_COUNTS = (1, 3, 8)  # of the words that a grammar offers in one place
LIKENESS_DRAWS = (1, 1, 10)  # each of them is the likest of so many words
LEAST_CHANGED_PHONES = 3
SHORT_PHRASE_WORDS = 3


class Case(NamedTuple):
    """One grammar's sentence for one recording. The lists have an entry for each of its words and pauses."""

    kind: str
    clip: Clip
    preset: str
    texts: list[str]  # none if the search found nothing
    evidence: dict[str, list[Evidence]]  # against rivals of "words", and of "phones"
    runner_up: Phrase

    @property
    def group(self) -> str:
        """Trials of one group are left out of a fit together: a real speaker's, or a synthetic grammar's."""
        name_parts = self.clip.path.stem.split("-")
        if self.clip.speaker in VOICE_SHARES:
            return name_parts[1]
        return self.clip.speaker if self.clip.words else self.clip.path.stem


class _Eavesdropper(PocketSphinx):
    """Keeps the frames that a `Transcriber` would have searched for a command."""

    name = "eavesdropper"
    searched: ClassVar[list[Frames]] = []

    def hears_whole_recordings(self) -> bool:
        return True

    def decode_frames(self, frames: Frames, frames_per_s: float) -> list[Word]:
        self.searched.append(frames)
        return []


@cache
def _transcriber(preset: str) -> Transcriber:
    return Transcriber(resolve(preset, (), Registry()), recognizer=_Eavesdropper())


def _searched_frames(preset: str, samples: np.ndarray) -> Frames | None:
    _Eavesdropper.searched.clear()
    _transcriber(preset).transcribe(samples, RATE_HZ)
    return _Eavesdropper.searched[0] if _Eavesdropper.searched else None


def _network_of(sentences: Sequence[Sequence[Sequence[str]]]) -> Network:
    """Each sentence has, for each place, the words that may stand there."""
    texts = [" ".join(f"({' | '.join(choices)})" for choices in sentence) for sentence in sentences]
    grammar = parse_jsgf(f"#JSGF V1.0; grammar trial; public <command> = {' | '.join(texts)};", "trial")
    return Automaton(grammar, lambda word, _place: word).network


def _without(network: Network, unknown_word: str) -> Network:
    return [[(word, cost, target) for word, cost, target in row if word != unknown_word] for row in network]


def _pick(items: Sequence[Any], rng: np.random.Generator) -> Any:
    return items[rng.integers(len(items))]


def _mixed(samples: np.ndarray, other: np.ndarray, peak_db: float, rng: np.random.Generator) -> np.ndarray:
    """The other sound's peak is so far from that of the samples."""
    excerpt = np.resize(np.roll(other, rng.integers(len(other))), len(samples))
    return samples + excerpt * 10 ** (peak_db / 20) * np.abs(samples).max() / (np.abs(other).max() + 1)


def damaged(
    speech: np.ndarray, damage: Damage, talkers: Sequence[Clip], rng: np.random.Generator, pause_s: float
) -> np.ndarray:
    """Now and then with a sudden sound, or one of the talkers, in the background."""
    samples = damage(speech, rng, pause_s).astype(float)
    if rng.random() < TALK_SHARE:
        samples = _mixed(samples, read(_pick(talkers, rng).path), rng.uniform(*TALK_RANGE_DB), rng)
    if rng.random() < EVENT_SHARE:
        samples = _mixed(samples, _pick(damage.events, rng), rng.uniform(*EVENT_RANGE_DB), rng)
    return samples.clip(-32768, 32767).astype(np.int16)


class Trials:
    def __init__(self, speech: Path, synthetic: Path, data: Path) -> None:
        self._aligner = new_aligner()
        self._sounds = sounds_of(self._aligner.model)
        self._damage = Damage(data, ROOM_SHARE, SNRS_DB)
        common_words = rival_words.common_english_words(self._sounds)
        self._loops = {"words": common_words, "phones": rival_words.any_phones(self._sounds)}
        self._grammar_names = sorted(path.stem for path in GRAMMARS.glob("*.jsgf"))

        rng = np.random.default_rng(0)
        self._real = [clip for clip in real_clips(speech, lambda _: True) if self._is_usable(clip)]
        held_out = [clip for clip in self._real if is_held_out(clip.speaker)]
        heard = [clip for clip in self._real if not is_held_out(clip.speaker)]
        heard = [heard[number] for number in rng.permutation(len(heard))[:OTHER_REAL_CLIPS]]
        sounds = [Clip("sound", [], path) for path in sorted((data / "events-train").glob("*.opus"))[::2]]
        clips = list(clips_in(synthetic)) * SYNTHETIC_COPIES + held_out * HELD_OUT_COPIES + heard + sounds
        self.clips = [clips[number] for number in rng.permutation(len(clips))]
        self._phrases = [clip.words for clip in self._real]
        self._vocabulary = sorted({word for phrase in self._phrases for word in phrase})

    def _is_usable(self, clip: Clip) -> bool:
        is_known = all(self._aligner.lexicon.spelling(word) == word for word in clip.words)
        return is_known and len(clip.words) <= MOST_WORDS

    def _phones(self, word: str) -> tuple[int, ...]:
        lexicon = self._aligner.lexicon
        return lexicon.pronunciations(lexicon.entry(word))[0]

    def _other_words(self, word: str, rng: np.random.Generator) -> list[str]:
        def likeness(other: str) -> float:
            ratio = SequenceMatcher(None, self._phones(word), self._phones(other)).ratio()
            return ratio if ratio < 1 else -1

        draws = _pick(LIKENESS_DRAWS, rng)
        choice_count = _pick(CHOICE_COUNTS, rng)
        return [max((_pick(self._vocabulary, rng) for _ in range(draws)), key=likeness) for _ in range(choice_count)]

    def _other_phrases(self, words: Phrase, rng: np.random.Generator) -> list[list[list[str]]]:
        """Mostly about as long as these words, as a grammar's sentences are."""
        is_short = len(words) <= SHORT_PHRASE_WORDS
        phrases = []
        for _ in range(_pick(LIST_LENGTHS, rng)):
            phrase = _pick(self._phrases, rng)
            if is_short:
                phrase = phrase[-rng.integers(1, SHORT_PHRASE_WORDS) :]
            if phrase != words:
                phrases.append([[word] for word in phrase])
        return phrases or [[["computer"]]]

    def _nearly(self, words: Phrase, rng: np.random.Generator) -> list[list[str]]:
        """The sentence with one place changed."""
        sentence = [[word] for word in words]
        long_places = [place for place, word in enumerate(words) if len(self._phones(word)) >= LEAST_CHANGED_PHONES]
        edit = _pick(("replace", "replace", "replace", "drop", "drop an end", "add"), rng)
        if edit == "add" or not long_places:
            place = _pick((len(words), rng.integers(len(words) + 1)), rng)
            sentence.insert(place, [_pick(self._vocabulary, rng)])
        elif edit == "replace" or len(words) <= SHORT_PHRASE_WORDS:
            place = _pick(long_places, rng)
            sentence[place] = self._other_words(words[place], rng)
        elif edit == "drop":
            del sentence[_pick(long_places, rng)]
        else:
            dropped = _pick((slice(None, long_places[0] + 1), slice(long_places[-1], None)), rng)
            del sentence[dropped]
        return sentence or [["computer"]]

    def _real_grammars(self, words: Phrase, rng: np.random.Generator) -> Iterator[tuple[str, Network]]:
        with_choices = [[word] for word in words]
        for place in rng.integers(len(words), size=rng.integers(3)):
            with_choices[place] += self._other_words(words[place], rng)
        yield "command", _network_of([with_choices, *self._other_phrases(words, rng)])
        if len(words) > 1 and rng.random() < (1 + NEAR_MISS_CHANCE) / 2:
            yield "near miss", _network_of([self._nearly(words, rng)])
        if rng.random() < OTHER_SPEECH_CHANCE * (3 if len(words) == 1 else 1):
            yield "other speech", _network_of(self._other_phrases(words, rng))

    def _synthetic_grammars(self, clip: Clip, rng: np.random.Generator) -> Iterator[tuple[str, Network]]:
        grammar_name = clip.path.stem.split("-")[1]
        automaton = automaton_of(grammar_name)
        if automaton.meaning(clip.words) is None:
            yield "near miss", automaton.network
            return
        yield "command", automaton.network
        if rng.random() < NEAR_MISS_CHANCE:
            stressed_words = [word for word in clip.words if word not in UNSTRESSED_WORDS]
            unknown_word = max(_pick(stressed_words, rng), _pick(stressed_words, rng), key=len)
            yield "near miss", _without(automaton.network, unknown_word)
        if rng.random() < OTHER_SPEECH_CHANCE:
            other_name = _pick([name for name in self._grammar_names if name != grammar_name], rng)
            yield "other speech", automaton_of(other_name).network

    def _grammars(self, clip: Clip, rng: np.random.Generator) -> Iterator[tuple[str, Network]]:
        if not clip.words:
            yield "sound", automaton_of("words").network
        elif clip.speaker in VOICE_SHARES:
            yield from self._synthetic_grammars(clip, rng)
        else:
            yield from self._real_grammars(clip.words, rng)

    def _case(self, empty: Case, network: Network, frames: Frames, scores: np.ndarray) -> Case:
        tree = grammar_tree(self._sounds, network, self._aligner.lexicon)
        best = Lattice(self._sounds, tree, scores, SEARCH_BEAM).best()
        words = words_of(best.tokens) if best else []
        if not words or not has_speech(frames, words[0].start, words[-1].end):
            return empty
        trial = trial_of(self._aligner, scores, [word.text for word in words], tree)
        if trial is None:
            return empty
        levels = cepstra_without_mean(self._aligner.model, frames)[:, 0]
        evidence = {name: trial.evidence(loop, levels, frames.speech) for name, loop in self._loops.items()}
        case = empty._replace(texts=[token.text for token in trial.tokens], evidence=evidence)
        runner_up = trial.runner_up()
        if runner_up is None:
            return case
        texts = [word.text for word in words_of(runner_up.sentence.tokens)]
        return case._replace(runner_up=texts)

    def cases(self, clip_number: int) -> Iterator[Case]:
        rng = np.random.default_rng(clip_number)
        clip = self.clips[clip_number]
        preset = str(rng.choice(list(PRESET_SHARES), p=list(PRESET_SHARES.values())))
        samples = damaged(read(clip.path), self._damage, self._real, rng, rng.uniform(*PAUSE_RANGE_S))
        frames = _searched_frames(preset, samples)
        model = self._aligner.model
        scores = np.concatenate(list(model.scores(cepstra_without_mean(model, frames)))) if frames else None
        for kind, network in self._grammars(clip, rng):
            empty = Case(kind, clip, preset, [], {}, [])
            yield self._case(empty, network, frames, scores) if frames else empty
