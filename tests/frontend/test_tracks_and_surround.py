"""Which sound is heard: a video's tracks, and the channels of surround sound."""

import numpy as np
import pytest
import soundfile

from melmend import InputError, Recording
from melmend.audio import source
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from support import call, run, tool, write_wav

SPEECH = call(2) / 32768


@pytest.fixture(autouse=True)
def _in_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def ffmpeg(arguments):
    run(tool("ffmpeg"), "-v", "error", *arguments.split())


def heard(path, start_s=0.0, **options):
    with open_audio(Recording("a", path, start_s=start_s), InputOptions(**options)) as audio:
        return audio.samples(16000) / 32768


def likeness(samples, expected):
    """Their correlation at the best delay, since codecs add one."""
    size = len(samples) + len(expected)
    products = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(expected, size).conj())
    return products.max() / np.linalg.norm(samples) / np.linalg.norm(expected)


def noise(channels):
    return np.random.default_rng(0).normal(0, SPEECH.std(), (len(SPEECH), channels))


def film(channels=6):
    """In WAV's order: dialogue in the centre, a loud rumble in the bass channel, and noise in the others."""
    sound = noise(channels)
    sound[:, 2] = SPEECH
    sound[:, 3] = 0.5 * np.sin(2 * np.pi * 50 * np.arange(len(SPEECH)) / 16000)
    return sound


def test_the_default_track_unless_another_is_asked_for(tmp_path, cli):
    write_wav(tmp_path / "comment.wav", noise(2))
    write_wav(tmp_path / "main.wav", SPEECH)
    tracks = "-f lavfi -i color=s=16x16:d=4 -i comment.wav -itsoffset 1 -i main.wav -map 0 -map 1 -map 2 -c:a flac"
    ffmpeg(f"{tracks} -disposition:a:0 comment -disposition:a:1 default v.mkv")
    video = tmp_path / "v.mkv"
    with open_audio(Recording("v", video), InputOptions()) as audio:
        assert audio.start_s == pytest.approx(1, abs=0.01)
    for start_s in (0, 0.5):  # the conversion for one segment is kept for the next
        expected = SPEECH[int(start_s * 16000) :]
        assert likeness(heard(video, start_s), expected) > 0.99
        assert likeness(heard(video, start_s, track=1), expected) < 0.1
        assert likeness(heard(video, start_s, track=2), expected) > 0.99
    assert "v.mkv: it has no sound track 3" in cli("decode", "v.mkv", "--track", 3, status=1).err
    with pytest.raises(InputError, match="no sound track 2"):
        heard(tmp_path / "main.wav", track=2)

    ffmpeg("-i comment.wav -i main.wav -map 0 -map 1 two.ogg")
    assert likeness(heard(tmp_path / "two.ogg", track=2), SPEECH) > 0.9


@pytest.mark.parametrize(
    ("layout", "output"),
    [("5.1", "a.wav"), ("5.1", "a.w64"), ("5.1", "-rf64 always a.wav"), ("5.1", "a.flac"), ("5.1", "a.ogg"),
     ("5.1", "a.opus"), ("5.1", "-ar 48000 -c:a ac3 a.mkv"), ("5.1", "a.m4a"), ("3.1", "a.wav"), ("6.1", "a.ogg"),
     ("7.1", "a.wav"), ("7.1", "a.flac"), ("7.1", "a.opus")],
)  # fmt: skip
def test_surround_sound_gives_its_centre(tmp_path, layout, output):
    channels = int(layout[0]) + 1
    write_wav(tmp_path / "plain.wav", film(channels))
    same_order = "|".join(map(str, range(channels)))
    ffmpeg(f"-i plain.wav -af channelmap={same_order}:{layout} {output}")
    path = tmp_path / output.split()[-1]
    assert likeness(heard(path), SPEECH) > 0.9
    assert likeness(heard(path, start_s=0.5), SPEECH[8000:]) > 0.9
    assert likeness(heard(path, mixing="even"), SPEECH) < 0.6
    assert likeness(heard(path, channel=1), SPEECH) < 0.1


@pytest.mark.parametrize(("name", "container"), [("a.wav", "WAV"), ("a.wav", "WAVEX"), ("a.flac", "FLAC")])
@pytest.mark.parametrize("channels", [4, 6, 8])
def test_microphones_are_mixed_evenly_whatever_their_label(tmp_path, name, container, channels):
    sound = np.column_stack([np.roll(SPEECH, 3 * n) for n in range(channels)]) + noise(channels) / 2
    path = write_wav(tmp_path / name, sound / 2, format=container)
    np.testing.assert_allclose(heard(path), soundfile.read(path)[0].mean(axis=1), atol=1e-6)


def test_channels_with_no_layout_are_mixed_evenly(tmp_path):
    path = write_wav(tmp_path / "a.wav", film())
    ffmpeg("-guess_layout_max 0 -i a.wav -c:a copy a.mkv")
    for name in ("a.wav", "a.mkv"):
        np.testing.assert_allclose(heard(tmp_path / name), soundfile.read(path)[0].mean(axis=1), atol=1e-6)


def test_a_flac_tag_overrides_the_usual_layout(tmp_path):
    path = write_wav(tmp_path / "a.flac", film())
    assert likeness(heard(path), SPEECH) > 0.99
    with soundfile.SoundFile(path, "w", 16000, 6) as file:
        file.comment = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x0"
        file.write(film())
    assert likeness(heard(path), SPEECH) < 0.6


def test_the_channels_are_mixed_until_the_centre_has_sound(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_SAMPLES", len(SPEECH))
    stereo = np.zeros((len(SPEECH), 6))
    stereo[:, :2] = SPEECH[:, None]
    path = write_wav(tmp_path / "a.wav", np.r_[stereo, film()], format="WAVEX")
    np.testing.assert_allclose(heard(path), np.r_[SPEECH / 3, SPEECH], atol=1e-4)
