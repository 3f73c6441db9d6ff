"""The verdicts: how sure a command and its words are, and whether a proposed keyword was said."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from melmend import Frames, Judgement, Word
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.judging import wide_search
from melmend_integration.sphinx.judging.chances import chances, joint_chance
from melmend_integration.sphinx.judging.contest import words_of
from melmend_integration.sphinx.judging.evidence import at_runner_up
from melmend_integration.sphinx.judging.lattice import Token
from melmend_integration.sphinx.judging.rival_words import RivalLoop, RivalOptions, rival_loop
from melmend_integration.sphinx.judging.rivals import grammar_tree
from melmend_integration.sphinx.judging.sounds import sounds_of
from melmend_integration.sphinx.judging.trial import Trial, cepstra_without_mean, has_speech, trial_of
from melmend_integration.sphinx.judging.word_tree import WordTree
from melmend_integration.sphinx.viterbi.confidence import Evidence

MARGIN_FRAMES = 300  # round the words: bounds the time, however long the decoder has listened
MOST_FRAMES = 3000  # all senones' scores take 20 kB a frame, so a longer command is judged in parts
LEAST_RUNNER_UP_CONFIDENCE = 0.01


def word_chances(is_word: np.ndarray, token_chances: np.ndarray) -> np.ndarray:
    """The sentence is right if all its words and pauses are. That chance goes to the word nearest the greatest doubt.

    So the least sure word is as sure as the sentence, and is the place to ask about.
    """
    word_places = np.flatnonzero(is_word)
    nearest_to_doubt = np.abs(word_places - token_chances.argmin()).argmin()
    of_words = token_chances[word_places]
    of_words[nearest_to_doubt] = token_chances.prod()
    return of_words


def _with_confidences(words: list[Word], confidences: list[float]) -> list[Word]:
    return [replace(word, confidence=confidence) for word, confidence in zip(words, confidences, strict=True)]


class Judge:
    """For one decoder, and its grammar if melmend has read that."""

    def __init__(self, aligner: Aligner, options: RivalOptions, automaton: Automaton | None = None) -> None:
        self._aligner = aligner
        self._options = options
        self._automaton = automaton

    @cached_property
    def _loop(self) -> RivalLoop:
        return rival_loop(sounds_of(self._aligner.model), self._aligner.lexicon, self._options)

    @cached_property
    def _grammar(self) -> WordTree | None:
        if self._automaton is None:
            return None
        return grammar_tree(sounds_of(self._aligner.model), self._automaton.network, self._aligner.lexicon)

    @property
    def has_rival_words(self) -> bool:
        return self._loop.kind == "words"

    def load(self) -> None:
        """Now, so that the first utterance need not wait."""
        _ = self._loop, self._grammar

    def _trial(self, texts: list[str], frames: Frames, grammar: WordTree | None) -> tuple[Trial, list[Evidence]] | None:
        """Takes frames whose features have no mean."""
        if not len(frames):
            return None
        scores = np.concatenate(list(self._aligner.model.scores(frames.features)))
        trial = trial_of(self._aligner, scores, texts, grammar)
        if trial is None:
            return None
        return trial, trial.evidence(self._loop.tree, frames.features[:, 0], frames.speech)

    def _runner_up(self, trial: Trial, evidence: list[Evidence], confidence: float, frames_per_s: float) -> list[Word]:
        """It is timed from the trial's first frame."""
        rival = trial.runner_up()
        if rival is None:
            return []
        chance_if_wrong = joint_chance(f"runner-up against {self._loop.kind}", [at_runner_up(evidence)])
        chance = (1 - confidence) * chance_if_wrong
        if chance < LEAST_RUNNER_UP_CONFIDENCE:
            return []
        words = words_of(rival.sentence.tokens)
        return [Word(word.text, word.start / frames_per_s, word.end / frames_per_s, chance) for word in words]

    def _in_halves(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement:
        if len(words) == 1:
            return Judgement.hopeless(words)
        middle = len(words) // 2
        cut = round((words[middle - 1].end_s + words[middle].start_s) / 2 * frames_per_s)
        later_words = [word.later(-cut / frames_per_s) for word in words[middle:]]
        first = self._judged(words[:middle], _part(frames, 0, cut), frames_per_s, grammar=None)
        second = self._judged(later_words, _part(frames, cut, len(frames)), frames_per_s, grammar=None)
        confidences = [word.confidence for word in first.words + second.words]
        confidences[int(np.argmin(confidences))] = first.confidence * second.confidence
        return Judgement(_with_confidences(words, confidences))

    def _judged(self, words: list[Word], frames: Frames, frames_per_s: float, grammar: WordTree | None) -> Judgement:
        start = max(0, round(words[0].start_s * frames_per_s) - MARGIN_FRAMES)
        end = min(round(words[-1].end_s * frames_per_s) + MARGIN_FRAMES, len(frames))
        if end - start > MOST_FRAMES:
            return self._in_halves(words, frames, frames_per_s)
        held = self._trial([word.text for word in words], _part(frames, start, end), grammar)
        if held is None:
            return Judgement.hopeless(words)
        trial, evidence = held
        is_word = np.array([bool(token.text) for token in trial.tokens])
        confidences = word_chances(is_word, chances(self._loop.kind, evidence)).tolist()
        runner_up = self._runner_up(trial, evidence, min(confidences), frames_per_s)
        runner_up = [word.later(start / frames_per_s) for word in runner_up]
        return Judgement(_with_confidences(words, confidences), runner_up)

    def _without_mean(self, frames: Frames) -> Frames:
        return Frames(cepstra_without_mean(self._aligner.model, frames), frames.speech)

    def command(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement:
        """Takes a whole sentence of the grammar, timed from the first frame."""
        if not has_speech(frames, round(words[0].start_s * frames_per_s), round(words[-1].end_s * frames_per_s)):
            return Judgement.hopeless(words)
        return self._judged(words, self._without_mean(frames), frames_per_s, self._grammar)

    def missed_sentence(self, found: list[Word], frames: Frames, frames_per_s: float) -> list[Word]:
        """One that fits better than what a large grammar's bounded search has found. Usually there is none."""
        if self._automaton is None or self._grammar is None or not len(frames):
            return []
        texts = [word.text for word in found]
        if self._automaton.meaning(texts) is None:  # half a sentence is no rival
            texts = []
        without_mean = self._without_mean(frames)
        return wide_search.missed_sentence(self._aligner, self._grammar, texts, without_mean, frames_per_s)

    def keyword_trial(self, phrase: str, frames: Frames) -> tuple[list[Token], list[Evidence]]:
        """The phrase's words, and the evidence on each. Pauses do not count: anything may be said round it."""
        held = self._trial(phrase.split(), self._without_mean(frames), grammar=None)
        if held is None:
            return [], []
        trial, evidence = held
        word_evidence = [features for token, features in zip(trial.tokens, evidence, strict=True) if token.text]
        return words_of(trial.tokens), word_evidence

    def keyword(self, phrase: str, frames: Frames, frames_per_s: float) -> Word | None:
        """The phrase where it fits these frames best, with its confidence. None if it cannot be there.

        It needs rival words: most false alarms are other words that sound alike.
        """
        words, evidence = self.keyword_trial(phrase, frames)
        if not words:
            return None
        confidence = joint_chance("keyword", evidence)
        return Word(phrase, words[0].start / frames_per_s, words[-1].end / frames_per_s, confidence)


def _part(frames: Frames, start: int, end: int) -> Frames:
    speech = None if frames.speech is None else frames.speech[start:end]
    return Frames(frames.features[start:end], speech)
