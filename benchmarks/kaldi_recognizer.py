"""Does repair help a Kaldi recognizer? kaldi_recognizer.py DATA WORK [--held-out] [--presets auto,live,best]

It trains a small triphone GMM on clean DATA/an4-train, with Kaldi's own programs and Kaldi's own MFCC. It then decodes
clean, noisy and telephone speech from melmend's exact features and from its repaired ones, and prints word error rates.
Kaldi's and OpenFst's programs must be on the PATH. WORK keeps the model and the audio for the next run.

The speech is DATA/an4-test, with DATA/noise-test. Every sixth speaker of an4-train is left out of training, for tuning:
--held-out decodes those instead, with DATA/noise-train.
"""

import argparse
import math
import shlex
import subprocess
import sys
from pathlib import Path

import jiwer
import numpy as np
import soundfile

from melmend import read_table

MAKE_SETS = Path(__file__).with_name("yardstick") / "make_sets.py"
CONDITIONS = ("clean", "snr10", "phone")
RECONSTRUCTORS = {"exact": "null", "auto": "network", "live": "live-network", "best": "encoder-network"}
MFCC_CONF = "--use-energy=false\n"  # as in nearly all of Kaldi's recipes
HELD_OUT_EVERY = 6
SILENCE = "SIL"
SILENCE_COST = math.log(2)  # of a pause after a word, and of none

# The sizes suit half an hour of speech.
ALIGNING = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=10 --retry-beam=40"
DECODING = "--acoustic-scale=0.0625 --beam=13 --max-active=2000"
MONOPHONE = {"passes": 14, "realign": (1, 2, 3, 4, 6, 8, 10, 12), "first_gaussians": 110, "last_gaussians": 500}
TRIPHONE = {"passes": 12, "realign": (4, 8), "first_gaussians": 400, "last_gaussians": 2400}
TRIPHONE_STATES = 400
RESAMPLES = 2000
INTERVAL_QUANTILES = (0.025, 0.975)
SHOWN_ERROR_CHARACTERS = 2000


def kaldi(command: str, folder: Path) -> str:
    """Runs a pipeline of Kaldi's programs in the folder, and returns what it printed."""
    done = subprocess.run(["bash", "-o", "pipefail", "-c", command], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command}\n{done.stderr[-SHOWN_ERROR_CHARACTERS:]}")
    return done.stdout


def write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


def with_deltas(features: str) -> str:
    """A command that prints them less each utterance's mean, with deltas."""
    return f"compute-cmvn-stats {features} ark:- | apply-cmvn ark:- {features} ark:- | add-deltas ark:- ark:-"


# The dictionary, the language model and the HMMs' shape.


def read_dictionary(path: Path) -> list[tuple[str, list[str]]]:
    entries = [line.split() for line in path.read_text().splitlines() if line.strip()]
    return [(word.partition("(")[0].lower(), phones) for word, *phones in entries]


def lexicon_fst(dictionary: list[tuple[str, list[str]]], *, with_marks: bool) -> list[str]:
    """State 0 may read a pause, and state 1 reads a word. A mark after each word keeps homophones apart."""
    arcs = [f"0 1 <eps> <eps> {SILENCE_COST}", f"0 1 {SILENCE} <eps> {SILENCE_COST}"]
    next_state = 2
    for number, (word, phones) in enumerate(dictionary):
        symbols = [*phones, f"#{number}"] if with_marks else phones
        states = [1, *range(next_state, next_state + len(symbols) - 1), 0]
        next_state += len(symbols) - 1
        for place, symbol in enumerate(symbols):
            arcs.append(f"{states[place]} {states[place + 1]} {symbol} {word if place == 0 else '<eps>'}")
    return [*arcs, "1"]


def unigram_fst(arpa: Path, words: list[str]) -> list[str]:
    """AN4's language model has no bigram that counts."""
    unigrams = arpa.read_text().rpartition("\\1-grams:")[2].partition("\\2-grams:")[0]
    costs = {}
    for line in unigrams.strip().splitlines():
        log10_chance, word, *_ = line.split()
        costs[word.lower()] = -float(log10_chance) * math.log(10)
    return [*(f"0 0 {word} {word} {costs[word]}" for word in words if word in costs), f"0 {costs['</s>']}"]


def topology(phone_count: int) -> str:
    states = "".join(
        f"<State> {state} <PdfClass> {state} <Transition> {state} 0.75 <Transition> {state + 1} 0.25 </State>\n"
        for state in range(3)
    )
    phones = " ".join(map(str, range(1, phone_count + 1)))
    entry = f"<ForPhones> {phones} </ForPhones>\n{states}<State> 3 </State>"
    return f"<Topology>\n<TopologyEntry>\n{entry}\n</TopologyEntry>\n</Topology>\n"


def prepare_language(an4_test: Path, model: Path) -> None:
    dictionary = read_dictionary(an4_test / "an4.dic")
    words = sorted({word for word, _ in dictionary})
    phones = [SILENCE, *sorted({phone for _, phones in dictionary for phone in phones})]
    marks = [f"#{number}" for number in range(len(dictionary))]
    for name, symbols in (("words.txt", words), ("phones.txt", phones + marks)):
        write_lines(model / name, [f"{symbol} {number}" for number, symbol in enumerate(["<eps>", *symbols])])
    phone_numbers = range(1, len(phones) + 1)
    write_lines(model / "marks.int", [str(len(phones) + 1 + number) for number in range(len(marks))])
    write_lines(model / "sets.int", [str(number) for number in phone_numbers])
    write_lines(model / "roots.int", [f"shared split {number}" for number in phone_numbers])
    (model / "topo").write_text(topology(len(phones)))

    write_lines(model / "L.txt", lexicon_fst(dictionary, with_marks=False))
    write_lines(model / "L_marked.txt", lexicon_fst(dictionary, with_marks=True))
    write_lines(model / "G.txt", unigram_fst(an4_test / "an4.lm", words))
    for name, inputs in (("L", "phones"), ("L_marked", "phones"), ("G", "words")):
        symbols = f"--isymbols={inputs}.txt --osymbols=words.txt"
        kaldi(f"fstcompile {symbols} {name}.txt | fstarcsort --sort_type=olabel > {name}.fst", model)


# Training.


def write_wavs(source: Path, texts: dict[str, str], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for key in texts:
        samples, rate_hz = soundfile.read(next(source.glob(f"{key}.*")))
        soundfile.write(folder / f"{key}.wav", samples.clip(-1, 1), rate_hz)
    write_lines(folder / "text", [f"{key} {text}" for key, text in texts.items()])


def prepare_training(source: Path, texts: dict[str, str], model: Path) -> None:
    write_wavs(source, texts, model / "wav")
    write_lines(model / "wav.scp", [f"{key} wav/{key}.wav" for key in texts])
    numbers = read_table(model / "words.txt")
    numbered = {key: " ".join(numbers[word] for word in text.split()) for key, text in texts.items()}
    write_lines(model / "text.int", [f"{key} {words}" for key, words in numbered.items()])
    (model / "mfcc.conf").write_text(MFCC_CONF)
    kaldi("compute-mfcc-feats --config=mfcc.conf scp:wav.scp ark:mfcc.ark", model)
    kaldi(f"{with_deltas('ark:mfcc.ark')} > feats.ark", model)


def reestimate(model: Path, passes: int, realign: tuple[int, ...], first_gaussians: int, last_gaussians: int) -> None:
    for number, gaussians in enumerate(np.linspace(first_gaussians, last_gaussians, passes - 2).astype(int).tolist()):
        if number in realign:
            kaldi(f"gmm-align-compiled {ALIGNING} final.mdl ark:graphs.ark ark:feats.ark ark:ali.ark", model)
        update(model, gaussians)
    for _ in range(2):  # for the Gaussians that were split last
        update(model, last_gaussians)


def update(model: Path, gaussians: int) -> None:
    kaldi("gmm-acc-stats-ali final.mdl ark:feats.ark ark:ali.ark stats.acc", model)
    kaldi(f"gmm-est --mix-up={gaussians} --power=0.25 final.mdl stats.acc next.mdl && mv next.mdl final.mdl", model)


def train(model: Path) -> None:
    compile_graphs = "compile-train-graphs tree final.mdl L.fst ark:text.int ark:graphs.ark"
    kaldi("gmm-init-mono --train-feats=ark:feats.ark topo 39 final.mdl tree", model)
    kaldi(compile_graphs, model)
    kaldi("align-equal-compiled ark:graphs.ark ark:feats.ark ark:ali.ark", model)
    reestimate(model, **MONOPHONE)

    kaldi("mv final.mdl mono.mdl && mv ali.ark mono-ali.ark", model)
    kaldi("acc-tree-stats --ci-phones=1 mono.mdl ark:feats.ark ark:mono-ali.ark tree.acc", model)
    kaldi("cluster-phones tree.acc sets.int questions.int && compile-questions topo questions.int questions.qst", model)
    kaldi(f"build-tree --max-leaves={TRIPHONE_STATES} tree.acc roots.int questions.qst topo tree", model)
    kaldi("gmm-init-model tree tree.acc topo final.mdl", model)
    kaldi("convert-ali mono.mdl final.mdl tree ark:mono-ali.ark ark:ali.ark", model)
    kaldi(compile_graphs, model)
    reestimate(model, **TRIPHONE)


def build_graph(model: Path) -> None:
    determinize = "fstdeterminizestar --use-log=true"
    kaldi(f"fsttablecompose L_marked.fst G.fst | {determinize} | fstminimizeencoded > LG.fst", model)
    context = "fstcomposecontext --read-disambig-syms=marks.int --write-disambig-syms=context-marks.int ilabels LG.fst"
    kaldi(f"{context} | fstarcsort --sort_type=ilabel > CLG.fst", model)
    kaldi("make-h-transducer --disambig-syms-out=state-marks.int ilabels tree final.mdl > Ha.fst", model)
    tidy = "fstrmsymbols state-marks.int | fstrmepslocal | fstminimizeencoded"
    kaldi(f"fsttablecompose Ha.fst CLG.fst | {determinize} | {tidy} > HCLGa.fst", model)
    kaldi("add-self-loops --self-loop-scale=0.1 --reorder=true final.mdl HCLGa.fst HCLG.fst", model)


# Decoding.


def word_errors(audio: Path, preset: str, model: Path) -> np.ndarray:
    """For each utterance of the folder."""
    out = audio.with_name(f"{audio.name}-{preset}")
    settings = ["-c", model / "mfcc.conf", "--set", f"reconstructor={RECONSTRUCTORS[preset]}"]
    subprocess.run([sys.executable, "-m", "melmend", "extract", audio, *settings, "-o", out], check=True)
    features = with_deltas(shlex.quote(f"ark:{out}/feats.ark"))
    printed = kaldi(f"{features} | gmm-decode-faster {DECODING} final.mdl HCLG.fst ark:- ark,t:-", model)

    words = {number: word for word, number in read_table(model / "words.txt").items()}
    hypotheses = {key: " ".join(map(words.get, numbers)) for key, *numbers in map(str.split, printed.splitlines())}
    errors = []
    for key, text in read_table(audio / "text").items():
        score = jiwer.process_words(text, hypotheses.get(key, ""))
        errors.append(score.substitutions + score.deletions + score.insertions)
    return np.array(errors)


def change_with_interval(errors: np.ndarray, exact_errors: np.ndarray) -> str:
    """In the number of errors, with a 95% interval from resampling the utterances."""
    draws = np.random.default_rng(0).integers(len(errors), size=(RESAMPLES, len(errors)))
    changes = errors[draws].sum(axis=1) / exact_errors[draws].sum(axis=1) - 1
    low, high = np.quantile(changes, INTERVAL_QUANTILES)
    return f"{errors.sum() / exact_errors.sum() - 1:+.0%} ({low:+.0%} to {high:+.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--presets", default="auto,live,best")
    options = parser.parse_args()
    data = options.data.absolute()
    work = options.work.absolute() / ("held-out" if options.held_out else "test")
    model = work.with_name("model")
    model.mkdir(parents=True, exist_ok=True)

    texts = dict(sorted(read_table(data / "an4-train/text").items()))
    speakers = sorted({key.split("-")[1] for key in texts})
    held_out = speakers[::HELD_OUT_EVERY]
    training_texts = {key: text for key, text in texts.items() if key.split("-")[1] not in held_out}
    if not (model / "HCLG.fst").exists():
        prepare_language(data / "an4-test", model)
        prepare_training(data / "an4-train", training_texts, model)
        train(model)
        build_graph(model)

    if not (work / CONDITIONS[-1]).exists():
        speech = data / "an4-test"
        noise = data / "noise-test"
        if options.held_out:
            speech = work / "speech"
            noise = data / "noise-train"
            write_wavs(data / "an4-train", {key: texts[key] for key in texts if key not in training_texts}, speech)
        sources = ["--speech", speech, "--noise", noise, "--rooms", data / "rooms-train"]
        subprocess.run([sys.executable, MAKE_SETS, work, *sources, "--only", ",".join(CONDITIONS)], check=True)

    word_count = sum(len(text.split()) for text in read_table(work / "clean/text").values())
    print(f"Word error rates over {word_count} words, and the change in errors from the exact features:")
    exact_errors = {}
    for preset in ["exact", *options.presets.split(",")]:
        for condition in CONDITIONS:
            errors = word_errors(work / condition, preset, model)
            exact_errors.setdefault(condition, errors)
            change = "" if preset == "exact" else change_with_interval(errors, exact_errors[condition])
            print(f"{preset:<7}{condition:<7}{errors.sum() / word_count:6.1%}  {change}", flush=True)


if __name__ == "__main__":
    main()
