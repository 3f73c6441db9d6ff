"""What a run reads is never its target, and text is replaced only on proof that melmend wrote it."""

import os
import random
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from melmend import ConfigError, read_text
from melmend.base import receipts
from melmend.base.atomic import save_text
from melmend.base.reads import recording_reads
from melmend.cli import main
from support import COMMAND, call, tree, write_wav

SOUND = call()[8000:12000]
SENTENCES = [
    "the hand made reference",
    "请把前六箱鲜鱼寄给我们。",
    "пришлите первые шесть ящиков",
    "أرسل لنا الصناديق الستة",
    "पहले छह डिब्बे भेजें",
    "ส่งหกกล่องแรก",
    "στείλτε έξι κουτιά",
    "déjà expédié",
]
CUE = "1\n00:00:00,180 --> 00:00:02,000\n{}\n\n"
# Each is made to resemble something that melmend writes under that name.
LAYOUTS = {
    "notes.txt": "2024-03-01 meeting\n{}\n",
    "hyp.txt": "a {}\n",
    "a.srt": CUE,
    "a.vtt": "WEBVTT\n\n00:00:00.180 --> 00:00:02.000\n{}\n",
    "a.json": '{{"id": "a", "text": "{}"}}\n',
    "a.ctm": "a 1 0.10 0.20 word 1.000\n;; {}\n",
    "a.TextGrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = 1\n"{}"\n',
    "out/a.srt": CUE,
    "out/text": "a {}\n",
    "out/a.rows": "{}",
    "out/feats.scp": "a /data/{}.ark:12\n",
    "out/results.md": "| Set | Configuration | Utterances |\n\n{}\n",
    "out/results.json": '[\n  {{\n    "config": "{}"\n  }}\n]\n',
    "speech/text": "a {}\n",
    "speech/19-198.trans.txt": "a {}\n",
}
PLUGIN = """
import melmend

class Fixed(melmend.Recognizer):
    name = "fixed"
    says: str = "boxes"

    def decode(self, features, profile):
        return [melmend.Word(self.says, 0.0, 0.2)]

class Rows(melmend.Writer):
    name = "rows"
    suffix = ".rows"

    def write(self, file, features, profile):
        file.write(repr(features.tolist()).encode())
"""


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "quick.py"
    path.write_text(PLUGIN)
    return path


@pytest.fixture
def decode(cli, plugin, tmp_path):
    """`melmend decode` with a recognizer that says what it is told to. There is an `a.wav`."""
    write_wav(tmp_path / "a.wav", SOUND)

    def run(*arguments, says="boxes", status=0):
        return cli("decode", *arguments, *fixed(plugin, says), status=status)

    return run


def fixed(plugin, says):
    return "-c", "sphinx", "--plugin", str(plugin), "--set", "recognizer=fixed", "--set", f"recognizer.says={says}"


def put(name, text, encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def random_command(rng, plugin):
    target = rng.choice([*LAYOUTS, "a.html"])
    spelt = rng.choice([target, target, f"missing/../{target}", str(Path(target).absolute())])
    source = rng.choice(["a.wav", "speech"])
    recognizer = fixed(plugin, rng.choice(["boxes", "Fish", "鱼"]))
    profile = rng.choice(["sphinx", "htk"])
    commands = [
        *[["decode", source, "-o", spelt, *recognizer]] * 6,
        ["decode", source, "-o", "out", "--format", "srt", *recognizer],
        ["extract", source, "-o", "out", "-c", profile, "--format", "kaldi"],
        ["extract", source, "-o", "out", "-c", profile, "--format", "rows", "--plugin", str(plugin)],
        ["extract", "a.wav", spelt, "-c", profile],
        ["degrade", source, "-o", "out", "--codec", "ulaw"],
        ["train", "a.wav", "-c", "oracle-correlation", "-o", spelt],
        ["evaluate", "speech", "-o", "out", *recognizer],
        ["inspect", "a.wav", "-c", "etsi-8k", "-o", "a.html"],
        ["align", "a.wav", "-c", "sphinx", "--format", "json", "-o", spelt],
    ]
    return rng.choice(commands)


def write_as_a_person(rng):
    """Makes a file, or adds to one that is there, which may be melmend's. Returns all that it then holds."""
    sentence = rng.choice(SENTENCES)
    existing = [name for name in (*LAYOUTS, "a.html") if Path(name).exists()]
    if existing and rng.random() < 0.4:
        path = Path(rng.choice(existing))
        if b"\0" not in path.read_bytes():
            path.write_bytes(path.read_bytes() + f"b{rng.randrange(1000)} {sentence}\n".encode())
        return path.read_bytes()
    name = rng.choice(list(LAYOUTS))
    encoding = rng.choice(["utf-8", "utf-8", "utf-8", "gb18030", "utf-16"])
    return put(name, LAYOUTS[name].format(sentence), encoding).read_bytes()


@pytest.mark.parametrize("seed", range(4))
def test_every_byte_that_a_person_wrote_is_still_on_disk(tmp_path, monkeypatch, plugin, state, seed):
    rng = random.Random(seed)
    monkeypatch.chdir(tmp_path)
    write_wav(tmp_path / "a.wav", SOUND)
    write_wav(tmp_path / "speech/a.wav", SOUND)
    Path("out").mkdir()
    written = set()
    statuses = set()
    for _ in range(30):
        written |= {write_as_a_person(rng) for _ in range(3)}
        written &= set(tree(tmp_path).values())  # people may overwrite their own work
        if rng.random() < 0.1:
            shutil.rmtree(state / "melmend", ignore_errors=True)
        command = random_command(rng, plugin)
        status = main(command)
        assert written <= set(tree(tmp_path).values()), command
        statuses.add(status)
        if status == 2:  # as the message advises
            Path(rng.choice(list(LAYOUTS))).unlink(missing_ok=True)
    assert {0, 2} <= statuses and list(tmp_path.rglob("*.~1~"))


@pytest.mark.parametrize("name", ["notes.txt", "hyp.txt", "a.srt", "a.vtt", "a.json", "a.ctm"])
def test_text_in_doubt_is_kept_and_the_warning_names_the_copy(decode, name):
    for number, sentence in enumerate(SENTENCES[:3], 1):
        text = LAYOUTS[name].format(sentence)
        put(name, text).chmod(0o600)
        copy = Path(f"{name}.~{number}~")
        assert str(copy) in decode("a.wav", "-o", name).err
        assert copy.read_bytes() == text.encode() and stat.S_IMODE(copy.stat().st_mode) == 0o600
        assert "boxes" in Path(name).read_text()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("extract speech -o out -c sphinx --format kaldi", "out/feats.scp"),
        ("evaluate speech -o out -c etsi-8k", "out/results.md"),
        ("inspect speech/a.wav -c etsi-8k -o a.html", "a.html"),
    ],
)
def test_a_note_added_to_any_output_is_kept(cli, tmp_path, command, name):
    write_wav(tmp_path / "speech/a.wav", SOUND)
    put("speech/text", "a boxes\n")
    cli(*command.split())
    edited = Path(name).read_bytes() + SENTENCES[1].encode()
    Path(name).write_bytes(edited)
    assert f"{name}.~1~" in cli(*command.split()).err
    assert Path(f"{name}.~1~").read_bytes() == edited


def test_nothing_is_replaced_if_there_can_be_no_copy(decode):
    name = "n" * 251 + ".txt"  # as long as a name can be
    put(name, "a by hand\n")
    assert "too long" in decode("a.wav", "-o", name, status=1).err
    assert Path(name).read_text() == "a by hand\n"


@pytest.mark.parametrize(
    ("source", "reference"),
    [
        ("kaldi", "kaldi/text"),
        ("a.wav", "kaldi/text"),
        ("speech", "speech/text"),
        ("speech/a.wav", "speech/all.trn"),
        ("nested", "nested/text"),
        ("nested", "nested/19/198/19-198.trans.txt"),
        ("a.wav", "etc/test.transcription"),
    ],
)
@pytest.mark.parametrize("spelling", ["plain", "symbolic link", "hard link", "link's target", "through a new folder"])
def test_a_corpus_keeps_its_references(decode, tmp_path, source, reference, spelling):
    put("kaldi/wav.scp", "a a.wav\n")
    write_wav(tmp_path / "speech/a.wav", SOUND)
    write_wav(tmp_path / "nested/19/198/a.wav", SOUND)
    path = put(reference, "a the hand made reference\n")
    target = "other.txt"
    if spelling == "plain":
        target = reference
    elif spelling == "through a new folder":
        target = f"new/../{reference}"
    elif spelling == "symbolic link":
        Path(target).symlink_to(path)
    elif spelling == "hard link":
        os.link(path, target)
    else:
        path.symlink_to(path.rename(target).absolute())

    before = tree(tmp_path)
    # Nothing leads from such a name to a corpus that the run does not use. Its text is kept all the same.
    if source == "a.wav" and spelling in ("hard link", "link's target"):
        decode(source, "-o", target)
        assert Path(f"{target}.~1~").read_text() == "a the hand made reference\n"
    else:
        assert "will not overwrite" in decode(source, "--format", "text", "-o", target, status=2).err
        assert tree(tmp_path) == before


def test_the_copy_of_a_reference_that_degrade_made_is_a_reference_too(cli, decode, tmp_path):
    write_wav(tmp_path / "speech/a.wav", SOUND)
    put("speech/text", "a the hand made reference\n")
    cli("degrade", "speech", "-o", "coded", "--codec", "ulaw")
    assert "corpus's transcripts" in decode("coded", "-o", "coded/text", status=2).err


@pytest.mark.parametrize(
    "command",
    [
        "align a.wav --format json -o a.srt",
        "align a.wav --text a.srt -o link.srt",
        "decode a.wav -c sphinx --commands hyp.txt -o hyp.txt",
        "decode a.wav -c sphinx --dict hyp.txt -o hyp.txt",
        "decode a.wav -c sphinx --decoder fdict=hyp.txt -o hyp.txt",
        "decode a.wav -c commands.yaml -o hyp.txt",
    ],
)
def test_an_input_is_refused_even_if_melmend_wrote_it(cli, decode, tmp_path, command):
    decode("a.wav", "-o", "a.srt")
    decode("a.wav", "-o", "hyp.txt", says="AH" if "dict" in command else "boxes")
    Path("link.srt").symlink_to("a.srt")
    put("commands.yaml", "extends: sphinx\nrecognizer: {commands: hyp.txt}\n")
    before = tree(tmp_path)
    assert "is an input" in cli(*command.split(), status=2).err
    assert tree(tmp_path) == before


def test_a_file_that_is_read_after_the_guard_was_asked_is_still_safe(tmp_path):
    path = put(tmp_path / "late.txt", "words\n")
    with recording_reads():
        read_text(path)
        with pytest.raises(ConfigError, match="is an input"):
            save_text(path, "other words\n")
    assert tree(tmp_path) == {"late.txt": b"words\n"}


def test_train_may_make_the_model_that_its_configuration_names_but_not_the_one_that_it_starts_from(cli, tmp_path):
    write_wav(tmp_path / "a.wav", call(3))
    for _ in range(2):
        cli("train", "a.wav", "-c", "oracle-correlation", "--set", "reconstructor.model=m.npz", "-o", "m.npz")
    refusal = cli("train", "a.wav", "--set", "reconstructor.training.start_from=m.npz", "-o", "m.npz", status=2)
    assert "is an input" in refusal.err


def test_decode_leaves_a_persons_words_that_align_has_timed(cli, decode, tmp_path):
    write_wav(tmp_path / "b.wav", call(3))
    for text in ("Please send us the first six.", "Please send us the first six boxes!"):
        put("words.txt", text)
        cli("align", "b.wav", "--text", "words.txt", "-o", "timed.srt")
    assert "will not overwrite" in decode("b.wav", "-o", "timed.srt", status=2).err
    assert "Please" in Path("timed.srt").read_text() and not list(tmp_path.glob("*~"))


@pytest.mark.parametrize("name", ["out.txt", "out.srt", "out.vtt", "out.json", "out.ctm", "out.ass", "text"])
def test_a_rerun_leaves_no_copy_and_no_stray_file(decode, tmp_path, name):
    write_wav(tmp_path / "My call.wav", SOUND)
    for source, says in (("My call.wav", "Paris!"), ("a.wav", "鱼"), ("My call.wav", "boxes"), ("a.wav", "fish")):
        assert decode(source, "-o", name, says=says).err == ""
    assert "fish" in Path(name).read_text()
    assert sorted(tree(tmp_path)) == sorted(["My call.wav", "a.wav", name])


def test_degrade_into_a_subfolder_leaves_out_its_own_audio_but_not_the_users(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    for _ in range(2):
        assert "1 written" in cli("degrade", ".", "-o", "coded", "--codec", "ulaw").err
    write_wav(tmp_path / "coded/mine.wav", SOUND)
    assert "holds the inputs" in cli("degrade", ".", "-o", "coded", "--codec", "ulaw", status=2).err


def test_without_a_state_folder_the_same_bytes_need_no_copy_and_others_do(decode, tmp_path, state, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(put(state / "a file", "") / "state"))  # not even root can make this
    for _ in range(2):
        assert decode("a.wav", "-o", "out.txt").err == ""
    assert sorted(tree(tmp_path)) == ["a.wav", "out.txt"]
    decode("a.wav", "-o", "out.txt", says="fish")
    assert Path("out.txt.~1~").read_text() == "a boxes\n" and Path("out.txt").read_text() == "a fish\n"


def test_ass_subtitles_with_no_receipt_give_way_only_to_the_same_bytes(decode, tmp_path, state):
    decode("a.wav", "-o", "out.ass")
    before = tree(tmp_path)
    for says, status in (("boxes", 0), ("fish", 2)):
        shutil.rmtree(state / "melmend")
        decode("a.wav", "-o", "out.ass", says=says, status=status)
        assert tree(tmp_path) == before


def test_a_folder_of_subtitles_can_be_redone_on_another_machine(decode, tmp_path, state):
    Path("out").mkdir()
    decode("a.wav", "-o", "out", "--format", "srt", says="Paris")
    shutil.rmtree(state / "melmend")
    assert decode("a.wav", "-o", "out", "--format", "srt", says="London").err == ""
    assert [path.name for path in tmp_path.glob("out/a*")] == ["a.srt"]


def test_a_receipt_holds_for_one_place_only(decode):
    decode("a.wav", "-o", "out.txt")
    shutil.copy("out.txt", "checked.txt")
    decode("a.wav", "-o", "checked.txt", says="fish")
    assert Path("checked.txt.~1~").read_text() == "a boxes\n"


@pytest.mark.parametrize(
    ("platform", "xdg", "expected"),
    [
        ("linux", "/var/state", "/var/state/melmend"),
        ("linux", "relative", "/home/me/.local/state/melmend"),
        ("linux", "", "/home/me/.local/state/melmend"),
        ("darwin", "", "/home/me/Library/Application Support/melmend"),
        ("win32", "", "/local/melmend"),
    ],
)
def test_the_state_folder_follows_the_platform(monkeypatch, platform, xdg, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        for name, value in {"XDG_STATE_HOME": xdg, "HOME": "/home/me", "LOCALAPPDATA": "/local"}.items():
            patch.setenv(name, value)
        folder = receipts.state_folder()
    assert folder == Path(expected)


def test_the_state_stays_bounded_and_one_busy_file_does_not_crowd_out_the_rest(tmp_path, state, monkeypatch):
    monkeypatch.setattr(receipts, "BUCKET_DIGITS", 0)
    monkeypatch.setattr(receipts, "RECEIPTS_PER_BUCKET", 20)
    save_text(tmp_path / "quiet.txt", "once")
    for number in range(50):
        save_text(tmp_path / "busy.txt", str(number))
    assert receipts.has_receipt(tmp_path / "quiet.txt") and not list(tmp_path.glob("*~"))
    for number in range(50):
        save_text(tmp_path / f"{number}.txt", "words")
    assert len(tree(state)) == 20 and receipts.has_receipt(tmp_path / "49.txt")


def test_runs_at_the_same_time_lose_no_receipt_and_copy_a_persons_text(tmp_path):
    def write(number):
        save_text(tmp_path / "shared.txt", f"version {number % 8}")
        save_text(tmp_path / f"{number}.txt", "words")

    put(tmp_path / "shared.txt", "by hand")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert all(map(receipts.has_receipt, tmp_path.glob("*.txt")))
    assert b"by hand" in {path.read_bytes() for path in tmp_path.glob("*~")}


def test_an_open_descriptor_is_appended_to(decode):
    with put("log", "earlier\n").open("a") as log:
        decode("a.wav", "-o", f"/dev/fd/{log.fileno()}")
    assert Path("log").read_text() == "earlier\na boxes\n"


def test_redirected_output_is_utf_8_in_any_locale(tmp_path, plugin):
    write_wav(tmp_path / "déjà.wav", SOUND)
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [*COMMAND, "decode", "déjà.wav", "鱼.wav", *fixed(plugin, "鱼")]
    done = subprocess.run(command, cwd=tmp_path, env=windows, capture_output=True, check=False)
    assert done.stdout.decode() == "déjà 鱼\n" and "鱼.wav" in done.stderr.decode()
