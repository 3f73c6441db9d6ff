"""Transcripts, scores and reports, as the tools and people after us read them."""

import json
import re

import numpy as np
import pytest
import soundfile
from pocketsphinx import get_model_path

from melmend import Word
from melmend.batch.references import read_references
from melmend.cli import main
from melmend.cli.demo import CLIP, SPOKEN
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.cues.writing import write_cues
from melmend.transcripts.subtitles import cues_of_words
from support import FAST_SEARCH, call, clean_speech, noise_clip, outputs_of, run, task_of_another_model, tool, write_wav

WORDS = f"({' | '.join(dict.fromkeys(SPOKEN.split()))})+"


@pytest.fixture
def grammar(tmp_path):
    (tmp_path / "g.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {WORDS};")
    return ["--jsgf", "g.jsgf"]


def test_errors_are_counted_as_sclite_counts_them(tmp_path):
    rng = np.random.default_rng(0)
    pairs = [[" ".join(rng.choice(list("abcde"), rng.integers(1, 12))) for _ in range(2)] for _ in range(400)]
    for side, name in enumerate(("ref", "hyp")):
        (tmp_path / name).write_text("".join(f"{pair[side]} (s-{n:03})\n" for n, pair in enumerate(pairs)))

    def sclites_scores():
        report = run("sctk", *"sclite -r ref trn -h hyp trn -i rm -o pra stdout".split(), cwd=tmp_path)  # noqa: SIM905
        return "".join(re.findall(r"Scores: .*\n", report)).encode()

    for scores in outputs_of("sctk", "sclite-scores.txt", sclites_scores):
        theirs = [sum(map(int, counts)) for counts in re.findall(r"#I\) \d+ (\d+) (\d+) (\d+)", scores.decode())]
        assert [count_errors(*pair)[0] for pair in pairs] == theirs


def test_references_as_people_and_sphinx_write_them(tmp_path):
    assert count_errors("“Well, it\u2019s 3.5 — isn't it?” Twenty-one.", "well it's 3.5 isn't it twenty one") == (0, 7)
    (tmp_path / "t").write_text("<s> GO  ON(2) </s> (spk/a1)\n<s> </s> (a2)\n")
    texts = read_references(tmp_path / "t")
    assert list(texts) == ["a1", "a2"] and count_errors(texts["a1"], "go on") == (0, 2)


def test_ctm_from_segments_is_in_order_and_a_command_runs_once(cli, tmp_path, grammar):
    write_wav(tmp_path / "a.wav", np.tile(call(1.5), 3))
    (tmp_path / "w.ark").write_bytes(b"r2 " + (tmp_path / "a.wav").read_bytes() + b"r3 more")
    (tmp_path / "wav.scp").write_text("r1 echo >> runs; cat a.wav |\nr2 w.ark:3\n")
    (tmp_path / "segments").write_text("u1 r2 3 4.5\nu2 r1 3 4.5\nu3 r2 0 1.5\nu4 r1 0 1.5\nu5 r1 1.5 3\n")
    rows = [
        line.split() for line in cli("decode", ".", "--allow-commands", "--format", "ctm", *grammar).out.splitlines()
    ]
    keys = [(row[0], float(row[2])) for row in rows]
    # Each segment is a whole copy of the same 1.5 s, so each must have the same words at the same times in it.
    words = [(row[4], round(float(row[2]) % 1.5, 2)) for row in rows]
    assert words == words[: len(words) // 5] * 5
    assert keys == sorted(keys) and {len(row) for row in rows} == {6} and [row[4] for row in rows].count("first") == 5
    assert (tmp_path / "runs").read_text() == "\n"


@pytest.mark.parametrize("seed", range(8))
def test_subtitles_have_two_short_lines_and_no_stubs(seed):
    rng = np.random.default_rng(seed)
    time_s = 0
    words = []
    for _ in range(rng.integers(2, 200)):
        time_s += rng.choice([0, 0.2, 1.0], p=[0.85, 0.1, 0.05])
        text = "x" * rng.integers(1, 13)
        end_s = time_s + rng.uniform(0.1, 0.5)
        words.append(Word(text, time_s, end_s))
        time_s = end_s
    cues = [cue.text.splitlines() for cue in cues_of_words({None: words})]
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 and len(" ".join(lines).split()) > 1 for lines in cues)
    assert " ".join(map(" ".join, cues)).split() == [word.text for word in words]


def test_webvtt_keeps_text_as_text():
    cues = cues_of_words({None: [Word("<b>&", 0, 1)]})
    assert write_cues(cues, "vtt") == "WEBVTT\n\n00:00:00.000 --> 00:00:01.000\n&lt;b&gt;&amp;\n\n"


def test_subtitles_follow_the_videos_clock_and_its_channels(cli, tmp_path, grammar):
    write_wav(tmp_path / "a.wav", np.c_[np.r_[call(2.8), 0 * call(2.8)], np.r_[0 * call(2.8), call(2.8)]])
    run(tool("ffmpeg"), *"-f lavfi -i color=s=16x16:d=8 -itsoffset 2 -i a.wav -c:a flac v.mkv".split(), cwd=tmp_path)  # noqa: SIM905
    cli("decode", "v.mkv", "--channel", "each", "-o", "v.vtt", *grammar)
    (first, one), (second, two) = re.findall(r"00:00:(\S+) --> .*\n\[(\d)\] ", (tmp_path / "v.vtt").read_text())
    assert (
        (one, two) == ("1", "2")
        and 2 <= float(first) < 2.5
        and float(second) - float(first) == pytest.approx(2.8, abs=0.2)
    )
    assert "one recording" in cli("decode", "v.mkv", "a.wav", "--format", "srt", *grammar, status=2).err
    cli("decode", "v.mkv", "a.wav", "--format", "srt", "-o", "subtitles", *grammar)
    assert sorted(path.name for path in tmp_path.glob("subtitles/*")) == ["a.srt", "v.srt"]
    assert "overwrite" in cli("decode", "v.mkv", "-o", "a.wav", status=2).err


@pytest.mark.parametrize("config", ["auto", "sphinx"])
def test_a_grammar_spans_a_long_recording(cli, tmp_path, config):
    path, text = clean_speech(1)[0]
    sound = soundfile.read(path, dtype="int16")[0]
    times = 45 * 16000 // len(sound) + 1
    (tmp_path / "g.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {' '.join([text] * times)};")
    assert (
        cli(
            "decode", write_wav(tmp_path / "a.wav", np.tile(sound, times)), "--jsgf", "g.jsgf", "-c", config
        ).out.split()[1:]
        == text.split() * times
    )


def test_every_way_to_name_a_model_changes_the_front_end_too(cli, tmp_path, monkeypatch):
    model = tmp_path / "en-us/en-us"
    paths, named = task_of_another_model(model)
    settings = (model / "feat.params").read_text()
    usual_c0 = 40 if "-transform dct" in settings else 8
    settings = re.sub(r"-cmn \w+", f"-cmn live -cmninit {usual_c0},0,0 -vad_threshold 2.0", settings)
    (model / "feat.params").write_text(settings)
    files = [f"--{key}={path}" for key, path in named.items()]
    expected = cli("decode", *paths, *files, "--hmm", model).out
    assert len(expected.split()) > 12
    assert (
        cli("decode", *paths[::-1], *files, "--decoder", f"hmm={model}").out.splitlines() == expected.splitlines()[::-1]
    )
    monkeypatch.setenv("POCKETSPHINX_PATH", str(tmp_path))
    assert get_model_path("en-us/en-us") == str(model) and cli("decode", *paths, *files).out == expected


def test_inspect_calls_only_damage_damage(cli, tmp_path):
    for path, _ in clean_speech(5):
        assert "Damage: none" in cli("inspect", path).out
    sound = soundfile.read(path)[0]
    noisy = write_wav(tmp_path / "n.wav", sound + np.random.default_rng(0).normal(0, sound.std() / 2, len(sound)))
    assert int(re.search(r"(\d+)% of the speech is drowned", cli("inspect", noisy).out)[1]) > 30
    assert "in missing bands" in cli("inspect", CLIP).out


def test_masks_beside_the_features(cli):
    assert "masks=learned" in cli("extract", CLIP, "-o", ".", "--masks", status=2).err
    cli("extract", CLIP, "-o", ".", "--masks", "-c", "bandlimit", "--format", "npy")
    with np.load("synthetic-call.mask.npz") as mask:
        assert mask["reliability"].shape == (len(np.load("synthetic-call.npy")), 25)
        assert mask["erased"][:, -3:].all() and not mask["erased"][:, 5].any()


def test_jobs_and_help_do_not_mislead(cli, tmp_path, capfd):
    write_wav(tmp_path / "folder/a.wav", call(1))
    cli("extract", "-j", "folder", "-c", "sphinx", "-o", "out")
    assert (tmp_path / "out/a.htk").exists()
    for arguments, said in (
        (["decode", "folder", "-j", "five"], "such as -j 5"),
        (["align", "--help"], "melmend align talk"),
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert said in "".join(capfd.readouterr())


def test_a_plugins_line_is_named_and_its_imports_count_for_resuming(cli, tmp_path):
    (tmp_path / "helper_of_mine.py").write_text("def lift(x):\n    return x + 1\n")
    (tmp_path / "mine.py").write_text(
        "import melmend\nclass Mine(melmend.Enhancer):\n    name = 'mine'\n    broken: bool = False\n"
        "    def enhance(self, utterance):\n        from helper_of_mine import lift\n"
        "        return lift(utterance.log_mel) + 1 / (not self.broken)\n"
    )
    extract = (
        "extract",
        CLIP,
        "-o",
        "out",
        "-c",
        "sphinx",
        "--plugin",
        "mine.py",
        "--set",
        "enhancers=mine",
        "--resume",
    )
    cli(*extract)
    assert "1 up to date" in cli(*extract).err
    (tmp_path / "helper_of_mine.py").write_text("def lift(x):\n    return x + 2\n")
    assert "1 written" in cli(*extract).err
    assert "(mine.py, line 7)" in cli(*extract, "--set", "enhancers.broken=true", status=1).err


def test_quiet_speech_in_a_long_noisy_pause_keeps_its_words_and_times(cli, tmp_path):
    noise = noise_clip("street", 20)
    sound = noise / noise.std() * 1e-4
    sound[160000 : 160000 + len(call())] += call() / call().std() * 1e-3
    words = json.loads(cli("decode", write_wav(tmp_path / "a.wav", sound), "--format", "json", *FAST_SEARCH).out)[
        "words"
    ]
    assert words[0]["start"] >= 9.9 and words[-1]["end"] < 16.4
    assert count_errors(SPOKEN, " ".join(word["word"] for word in words))[0] <= 7


def test_every_listed_method_and_profile_can_be_described(cli):
    rows = [line.split() for line in cli("plugins").out.splitlines()]
    assert ["profile", "etsi-8k"] in [row[:2] for row in rows]
    for kind, name, *_ in rows:
        assert f"{name} ({kind}, from" in cli("plugins", name).out
    assert re.search(r"rate_hz: 8000\b", cli("plugins", "etsi-8k").out)
