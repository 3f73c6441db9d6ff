"""Fits the confidence of commands: fit_command_confidence.py SPEECH SYNTHETIC DATA_DIR WORK_DIR

SPEECH is what gather_speech.py made, and SYNTHETIC what speak_commands.py made. DATA_DIR has noise-train, events-train
and rooms-train. The trials are kept in WORK_DIR, so a run resumes. It prints how the result does on speakers and
grammars that are left out of the fit in turn, and rewrites their part of chances.json. Needs PyTorch.
"""

import sys
import zlib
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
from command_trials import Case, Trials
from confidence_material import Phrase, kept_in, print_calibration
from token_network import UNKNOWN, Example, TokenNetwork

from melmend_integration.sphinx.judging import THRESHOLD
from melmend_integration.sphinx.judging.evidence import at_runner_up
from melmend_integration.sphinx.judging.judge import LEAST_RUNNER_UP_CONFIDENCE, word_chances
from melmend_integration.sphinx.judging.rivals import UNSTRESSED_WORDS

FOLDS = 3
RIGHT_WEIGHT = 2.0  # half the trials are wrong by design; this makes it one in three, which is nearer to real use
RIVAL_KINDS = ("words", "phones")
# Few trials have a runner-up that was said, so more features would overfit.
RUNNER_UP_FEATURES = (
    "runner_up_gain",
    "runner_up_gain_after_price",
    "runner_up_changed_under_best",
    "runner_up_log_phones_new",
    "runner_up_log_phones_lost",
    "rival_gain",
    "rival_price",
    "rival_changed_under_best",
    "sentence_under_best",
)


def stressed(texts: Phrase) -> Phrase:
    return [text for text in texts if text and text not in UNSTRESSED_WORDS]


def is_right(case: Case) -> bool:
    return bool(case.texts) and stressed(case.texts) == stressed(case.clip.words)


def has_one_wrong_word(case: Case) -> bool:
    heard = stressed(case.texts)
    said = stressed(case.clip.words)
    return len(heard) == len(said) and sum(map(str.__ne__, heard, said)) == 1


def token_labels(case: Case) -> list[float]:
    """A word beside one that was left out may have swallowed it, so its label is unknown, as that of a pause is."""
    places = [place for place, text in enumerate(case.texts) if stressed([text])]
    labels = np.full(len(case.texts), UNKNOWN)
    edits = SequenceMatcher(None, stressed(case.texts), stressed(case.clip.words), autojunk=False).get_opcodes()
    for edit, start, end, _, _ in edits:
        labels[places[start:end]] = edit == "equal"
    for edit, start, _, _, _ in edits:
        if edit == "insert":
            labels[places[max(start - 1, 0) : start + 1]] = UNKNOWN
    return labels.tolist()


def weight_of(case: Case) -> float:
    return RIGHT_WEIGHT if is_right(case) else 1.0


def example_of(case: Case, rival_kind: str) -> Example:
    return Example(case.evidence[rival_kind], token_labels(case), is_right(case), weight_of(case))


def runner_up_example(case: Case, rival_kind: str) -> Example:
    evidence = at_runner_up(case.evidence[rival_kind])
    features = {name: evidence.get(name, 0.0) for name in RUNNER_UP_FEATURES}
    was_said = bool(case.runner_up) and stressed(case.runner_up) == stressed(case.clip.words)
    return Example([features], [UNKNOWN], was_said, weight_of(case))


def command_network(cases: list[Case], rival_kind: str) -> TokenNetwork:
    return TokenNetwork([example_of(case, rival_kind) for case in cases if case.texts])


def runner_up_network(cases: list[Case], rival_kind: str) -> TokenNetwork:
    """It gives the chance that the runner-up was said, if the best sentence was not."""
    return TokenNetwork(
        [runner_up_example(case, rival_kind) for case in cases if case.runner_up and not is_right(case)]
    )


def fold_of(case: Case) -> int:
    return zlib.crc32(case.group.encode()) % FOLDS


def print_shares(cases: list[Case], confidences: np.ndarray) -> None:
    """A near miss or other speech that the search turns into the very words that were said does not count."""
    is_accepted = confidences >= THRESHOLD
    are_right = np.array([is_right(case) for case in cases])
    kinds = np.array([case.kind for case in cases])
    is_one_word = np.array([len(case.clip.words) == 1 for case in cases])
    presets = np.array([case.preset for case in cases])
    print("  preset: commands right, taken for another; of one word, right; accepted near misses, other speech, sounds")
    for preset in sorted(set(presets)):
        is_command = (presets == preset) & (kinds == "command")
        shares = [
            (is_accepted & are_right)[is_command & ~is_one_word].mean(),
            (is_accepted & ~are_right)[is_command & ~is_one_word].mean(),
            (is_accepted & are_right)[is_command & is_one_word].mean(),
        ]
        for kind in ("near miss", "other speech", "sound"):
            shares.append(is_accepted[(presets == preset) & (kinds == kind) & ~are_right].mean())
        print(f"  {preset}, {(presets == preset).sum()} trials:", *(f"{share:.1%}" for share in shares))


def print_word_calibration(cases: list[Case], token_chances: list[np.ndarray]) -> None:
    chances = []
    labels = []
    weights = []
    for case, own_chances in zip(cases, token_chances, strict=True):
        is_word = np.array([bool(text) for text in case.texts])
        chances += word_chances(is_word, own_chances).tolist()
        labels += np.array(token_labels(case))[is_word].tolist()
        weights += [weight_of(case)] * int(is_word.sum())
    is_known = np.array(labels) != UNKNOWN
    print_calibration(np.array(chances)[is_known], np.array(labels)[is_known], np.array(weights)[is_known])


def print_runners_up(cases: list[Case], chances: np.ndarray) -> None:
    is_given = chances >= LEAST_RUNNER_UP_CONFIDENCE
    was_said = np.array([stressed(case.runner_up) == stressed(case.clip.words) for case in cases])
    is_misheard = np.array([case.kind == "command" and has_one_wrong_word(case) for case in cases])
    is_heard = np.array([case.kind == "command" and is_right(case) for case in cases])
    print(f"  given, and right, for {(is_given & was_said)[is_misheard].mean():.1%} of commands with one wrong word")
    print(f"  given for {is_given[is_heard].mean():.1%} of right commands")
    weights = np.array(list(map(weight_of, cases)))
    print_calibration(chances[is_given], was_said[is_given], weights[is_given])


def print_cross_validation(cases: list[Case], rival_kind: str) -> None:
    is_found = np.array([bool(case.texts) for case in cases])
    found = [case for case in cases if case.texts]
    fitting_parts = [[case for case in found if fold_of(case) != fold] for fold in range(FOLDS)]
    networks = [command_network(part, rival_kind) for part in fitting_parts]
    runner_up_networks = [runner_up_network(part, rival_kind) for part in fitting_parts]
    token_chances = [networks[fold_of(case)].chances(case.evidence[rival_kind]) for case in found]
    chances_if_wrong = np.zeros(len(found))
    for number, case in enumerate(found):
        if case.runner_up:
            evidence = runner_up_example(case, rival_kind).evidence
            chances_if_wrong[number] = runner_up_networks[fold_of(case)].chances(evidence)[0]
    confidences = np.zeros(len(cases))
    confidences[is_found] = [chances.prod() for chances in token_chances]

    print_shares(cases, confidences)
    print("sentences")
    are_right = np.array(list(map(is_right, found)))
    print_calibration(confidences[is_found], are_right, np.array(list(map(weight_of, found))))
    print("words")
    print_word_calibration(found, token_chances)
    print("runners-up")
    print_runners_up(found, (1 - confidences[is_found]) * chances_if_wrong)


def main(speech: Path, synthetic: Path, data: Path, work: Path) -> None:
    trials = Trials(speech, synthetic, data)
    cases = kept_in(work, len(trials.clips), trials.cases)
    for rival_kind in RIVAL_KINDS:
        print(f"Against rival {rival_kind}")
        print_cross_validation(cases, rival_kind)
        command_network(cases, rival_kind).save(rival_kind)
        runner_up_network(cases, rival_kind).save(f"runner-up against {rival_kind}")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
