"""Trains a small GMM-HMM on melmend's own features, with Debian's sphinxtrain.

    small_recognizer.py SPEECH DICTIONARY MODEL [-c CONFIG] [--from MODEL] [--mllr]

SPEECH is a folder with a `text` file. The model has three states for each phone, with no context, and eight Gaussians
for each state. `--from` goes on from another model, for matched training. With `--mllr` too, MODEL is a file: the
transform that adapts that model to the speech. Then, with the same CONFIG:

    melmend evaluate TEST -c CONFIG --hmm MODEL --dict DICTIONARY --lm LM --set recognizer.trained_on_profile=true
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import melmend

TOOLS = Path(os.environ.get("SPHINXTRAIN_BIN", "/usr/lib/sphinxtrain"))
STATES_PER_PHONE = 3
PASSES = {1: 6, 2: 2, 4: 2, 8: 3}  # of Baum-Welch, by the number of Gaussians
FINAL_GAUSSIANS = max(PASSES)
FURTHER_PASSES = 2
TOPOLOGY = "0.1\n4\n3 1 0 0\n0 3 1 0\n0 0 3 1\n"
FILLERS = "<s> SIL\n</s> SIL\n<sil> SIL\n"
PARTS = {"mean": "means", "var": "variances", "mixw": "mixture_weights", "tmat": "transition_matrices"}
MIN_FILTERS = 40  # PocketSphinx's own number. It wants no fewer filters than a frame has values
SHOWN_ERROR_CHARACTERS = 2000


def run(tool: str, **options: object) -> None:
    command = [str(TOOLS / tool)]
    for name, value in options.items():
        command += [f"-{name}", str(value)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SystemExit(f"{tool} failed:\n{done.stderr[-SHOWN_ERROR_CHARACTERS:]}")


def files_of(model: Path, prefix: str = "", parts: tuple[str, ...] = tuple(PARTS)) -> dict[str, Path]:
    """The options that name a model's files, such as `meanfn`."""
    return {f"{prefix}{part}fn": model / PARTS[part] for part in parts}


def write_features(path: Path, features: np.ndarray) -> None:
    """Sphinx's format: the count of values, and then the values."""
    path.write_bytes(features.size.to_bytes(4, "little") + features.tobytes())


class Corpus:
    """The features and transcripts, in the files that sphinxtrain reads."""

    def __init__(self, texts: dict[Path, str], dictionary: Path, front_end: melmend.FrontEnd, work: Path) -> None:
        self.work = work
        entries = [line.split() for _, line in melmend.read_lines(dictionary)]
        pronunciations = [phones for _, *phones in entries]
        self.phones = sorted({"SIL"}.union(*pronunciations))
        spellings = {word.lower(): word for word, *_ in entries}
        self._write_utterances(texts, spellings, front_end)
        (work / "fillers").write_text(FILLERS)
        (work / "counts").mkdir()

        # Sphinx adds deltas to cepstra that have none. Means are the profile's business.
        profile = front_end.profile
        adds_deltas = profile.is_cepstral and not profile.delta_windows
        self.settings = {"feat": "1s_c_d_dd" if adds_deltas else "1s_c", "ceplen": profile.columns, "cmn": "none"}
        self.frames = self.settings | {"ctlfn": work / "control", "cepdir": work, "accumdir": work / "counts"}
        self.words = {"dictfn": dictionary, "fdictfn": work / "fillers", "lsnfn": work / "transcripts"}

    def _write_utterances(self, texts: dict[Path, str], spellings: dict[str, str], front_end: melmend.FrontEnd) -> None:
        """An utterance is left out if the dictionary lacks one of its words."""
        transcripts = {}
        for path, text in texts.items():
            words = text.lower().split()
            if not all(word in spellings for word in words):
                continue
            write_features(self.work / f"{path.stem}.mfc", front_end.features(path))
            spelt = [spellings[word] for word in words]
            transcripts[path.stem] = " ".join(["<s>", *spelt, "</s>", f"({path.stem})\n"])
        (self.work / "control").write_text("".join(f"{name}\n" for name in transcripts))
        (self.work / "transcripts").write_text("".join(transcripts.values()))

    def count(self, model: Path, gaussians: int) -> None:
        search = {"ts2cbfn": ".cont.", "topn": gaussians, "abeam": 1e-90, "bbeam": 1e-10, "timing": "no"}
        run("bw", moddeffn=model / "mdef", **files_of(model), **self.frames, **self.words, **search)

    def improve(self, model: Path, gaussians: int, passes: int) -> None:
        for _ in range(passes):
            self.count(model, gaussians)
            run("norm", accumdir=self.work / "counts", **files_of(model))


def start_flat(corpus: Corpus, model: Path) -> None:
    """Gives every state the mean and the variance of all frames."""
    work = corpus.work
    states = STATES_PER_PHONE * len(corpus.phones)
    (work / "phones").write_text("".join(f"{phone}\n" for phone in corpus.phones))
    (work / "topology").write_text(TOPOLOGY)
    (work / "copies").write_text("".join(f"{state} 0\n" for state in range(states)))
    run("mk_mdef_gen", phnlstfn=work / "phones", ocimdef=model / "mdef", n_state_pm=STATES_PER_PHONE)
    flat = files_of(model, parts=("mixw", "tmat"))
    run("mk_flat", moddeffn=model / "mdef", topo=work / "topology", nstream=1, ndensity=1, **flat)

    run("init_gau", **corpus.frames)
    run("norm", accumdir=work / "counts", meanfn=work / "mean")
    run("init_gau", **corpus.frames, meanfn=work / "mean")
    run("norm", accumdir=work / "counts", varfn=work / "var")
    for part in ("mean", "var"):
        run("cp_parm", cpopsfn=work / "copies", igaufn=work / part, ncbout=states, ogaufn=model / PARTS[part])


def add_gaussians(model: Path, count: int) -> None:
    parts = ("mean", "var", "mixw")
    inputs = files_of(model, "in", parts)
    outputs = files_of(model, "out", parts)
    run("inc_comp", ninc=count, dcountfn=model / PARTS["mixw"], **inputs, **outputs)


def write_decoder_files(corpus: Corpus, model: Path) -> None:
    width = corpus.settings["ceplen"]
    settings = corpus.settings | {"ncep": width, "nfilt": max(MIN_FILTERS, width), "cmninit": 0}
    (model / "feat.params").write_text("".join(f"-{name} {value}\n" for name, value in settings.items()))
    (model / "noisedict").write_text(FILLERS)


def train(
    texts: dict[Path, str], dictionary: Path, model: Path, front_end: melmend.FrontEnd, start: Path | None = None
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Corpus(texts, dictionary, front_end, Path(scratch))
        new = Path(scratch, "model")
        if start:
            shutil.copytree(start, new)
            corpus.improve(new, FINAL_GAUSSIANS, FURTHER_PASSES)
        else:
            new.mkdir()
            start_flat(corpus, new)
            for gaussians, passes in PASSES.items():
                if gaussians > 1:
                    add_gaussians(new, gaussians // 2)
                corpus.improve(new, gaussians, passes)
        write_decoder_files(corpus, new)
        shutil.copytree(new, model, dirs_exist_ok=True)


def adapt(texts: dict[Path, str], dictionary: Path, transform: Path, front_end: melmend.FrontEnd, model: Path) -> None:
    """One global MLLR transform of the means, for `--mllr`."""
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Corpus(texts, dictionary, front_end, Path(scratch))
        corpus.count(model, FINAL_GAUSSIANS)
        gaussians = files_of(model, parts=("mean", "var"))
        run("mllr_solve", accumdir=corpus.work / "counts", outmllrfn=transform, **gaussians)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("speech", "dictionary", "model"):
        parser.add_argument(name, type=Path)
    parser.add_argument("-c", "--config", default="etsi-cmn")
    parser.add_argument("--from", dest="start", type=Path)
    parser.add_argument("--mllr", action="store_true")
    options = parser.parse_args()
    if options.mllr and not options.start:
        parser.error("--mllr needs --from")
    job = adapt if options.mllr else train
    table = melmend.read_table(options.speech / "text")
    texts = {path: table[path.stem] for path in sorted(options.speech.iterdir()) if path.stem in table}
    job(texts, options.dictionary, options.model, melmend.FrontEnd(options.config), options.start)


if __name__ == "__main__":
    main()
