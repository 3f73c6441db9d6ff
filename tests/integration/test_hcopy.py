"""HCopy's configurations and command line, against its own output where there is some."""

from itertools import pairwise

import numpy as np
import pytest

from melmend import FrontEnd
from melmend_integration import read_htk
from support import call, shared, write_wav

BASE = "TARGETKIND = MFCC_0\nTARGETRATE = 100000\nWINDOWSIZE = 250000\nSAVEWITHCRC = F\n"
SOUND = call(1.2)


@pytest.fixture
def coded(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)

    def features(lines="", source="a.wav"):
        (tmp_path / "conf").write_text(BASE + lines.replace("; ", "\n"))
        features.warnings = cli("extract", "-C", "conf", source, "out.mfc").err
        return read_htk("out.mfc").features

    return features


@pytest.mark.parametrize("name", ["plp", "plp-energy", "warp"])
def test_plp_and_warping_equal_hcopy(cli, tmp_path, name):
    folder = shared("hcopy")
    write_wav(tmp_path / "a.wav", np.fromfile(folder / "file.raw", "<i2"))
    cli("extract", "-A", "-D", "-T", "1", "-C", folder / f"more/{name}.conf", "a.wav", "a.plp")
    assert (tmp_path / "a.plp").read_bytes()[:12] == (folder / f"more/{name}.htk").read_bytes()[:12]
    np.testing.assert_allclose(read_htk("a.plp").features, read_htk(folder / f"more/{name}.htk").features, atol=2e-3)


def test_several_configurations_merge_and_pairs_share_a_line(cli, coded, tmp_path):
    expected = coded("NUMCHANS = 26; NUMCEPS = 10")
    (tmp_path / "one").write_text(f"{BASE}NUMCHANS = 26\nNUMCEPS = 5\n")
    (tmp_path / "two").write_text("NUMCEPS = 10\n")
    write_wav(tmp_path / "b.wav", SOUND)
    (tmp_path / "list").write_text("a.wav a.mfc b.wav b.mfc\nb.wav[1600,9599] part.mfc\n")
    assert "b.wav -> " in cli("extract", "-T", "1", "-C", "one", "-C", "two", "-S", "list").out
    for name in ("a.mfc", "b.mfc"):
        np.testing.assert_array_equal(read_htk(name).features, expected)
    np.testing.assert_array_equal(read_htk("part.mfc").features, expected[10:58])
    np.testing.assert_array_equal(coded("NUMCHANS = 26; NUMCEPS = 10", "a.wav[1600,9599]"), expected[10:58])


def test_a_forgotten_o_overwrites_no_audio(cli, tmp_path):
    before = write_wav(tmp_path / "b.wav", SOUND).read_bytes()
    assert "-o DIR" in cli("extract", write_wav(tmp_path / "a.wav", SOUND), "b.wav", "-c", "htk", status=2).err
    assert (tmp_path / "b.wav").read_bytes() == before


@pytest.mark.parametrize(
    ("lines", "same_as", "warning"),
    [("HPARM: NUMCHANS = 26; NUMCHANS = 30", "NUMCHANS = 26", ""), ("HWAVE: NUMCHANS = 26", "", "HWAVE does not read"),
     ("HNET: FORCECXTEXP = T; FORCECXTEXP = T", "", ""), ("STEREOMODE = RIGHT", "", ""),
     ("TARGETKIND = MFCC_E; ENORMALIZE = F", "TARGETKIND = MFCC_E", "did you mean 'ENORMALISE'"),
     ("TARGETKIND = MFCC_E_N_D", "TARGETKIND = MFCC_E_D", ""), ("NATURALWRITEORDER = T; SAVEWITHCRC = T", "", "")],
)  # fmt: skip
def test_keys_count_as_they_do_in_hcopy(coded, lines, same_as, warning):
    np.testing.assert_array_equal(coded(same_as), coded(lines))
    assert warning in coded.warnings and bool(warning) == bool(coded.warnings)


def test_natural_write_order_is_little_endian(coded, tmp_path):
    features = coded("NATURALWRITEORDER = T")
    np.testing.assert_array_equal(np.fromfile(tmp_path / "out.mfc", "<f4")[3:], features.ravel())


@pytest.mark.parametrize(
    ("lines", "order", "header"),
    [
        ("NOHEAD", "<", 0),
        ("NOHEAD; BYTEORDER = NONVAX; NATURALREADORDER = T", ">", 0),
        ("ALIEN; HEADERSIZE = 45", "<", 45),
    ],
)
def test_sources_without_a_known_header(coded, tmp_path, lines, order, header):
    (tmp_path / "a.adc").write_bytes(b"RIFF".ljust(header)[:header] + SOUND.astype(f"{order}i2").tobytes())
    np.testing.assert_array_equal(coded(f"SOURCERATE = 625; SOURCEFORMAT = {lines}", "a.adc"), coded())


def test_sourcerate_relabels_and_keeps_its_period(coded, tmp_path):
    write_wav(tmp_path / "b.wav", SOUND, 8000)
    write_wav(tmp_path / "c.wav", SOUND, 48000)
    np.testing.assert_array_equal(coded(), coded("SOURCERATE = 625", "b.wav"))
    assert "not resampled" in coded.warnings
    # A period of 208.33 and one of 208 give frames of 1200 and 1201 samples, and the very same filters.
    exact = coded("LOFREQ = 300; WINDOWSIZE = 250001", "c.wav")
    rounded = coded("LOFREQ = 300; SOURCERATE = 208; WINDOWSIZE = 249700", "c.wav")
    np.testing.assert_array_equal(exact, rounded)


def test_stereo_is_averaged_in_whole_numbers(coded, tmp_path):
    left = SOUND // 300
    right = -SOUND[::-1] // 300
    write_wav(tmp_path / "two.wav", np.c_[left, right])
    write_wav(tmp_path / "mean.wav", np.array([int((a + b) / 2) for a, b in zip(left, right, strict=True)], np.int16))
    np.testing.assert_array_equal(coded("", "two.wav"), coded("", "mean.wav"))


def test_dither_is_seeded_and_of_the_stated_size(coded, tmp_path):
    write_wav(tmp_path / "silence.wav", 0 * SOUND)
    first, second = (coded("TARGETKIND = MFCC_E; ENORMALISE = F; ADDDITHER = 3", "silence.wav") for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert np.exp(first[:, -1]).mean() == pytest.approx(400 * 3**2 / 3, rel=0.02) and first[:, -1].std() > 0.01


def test_fbank_0_third_differences_and_simple_ones(coded):
    np.testing.assert_array_equal(coded("TARGETKIND = FBANK_0"), np.pad(coded("TARGETKIND = FBANK"), ((0, 0), (0, 1))))
    orders = np.split(coded("TARGETKIND = MFCC_D_A_T; SIMPLEDIFFS = T"), 4, axis=1)
    for values, differences in pairwise(orders):
        padded = np.pad(values, ((2, 2), (0, 0)), mode="edge")
        np.testing.assert_allclose(differences, (padded[4:] - padded[:-4]) / 4, atol=1e-5)


@pytest.mark.parametrize(
    "lines", ["TARGETKIND = PLP_0\nUSEPOWER = T", "NUMCHANS = 40\nTARGETRATE = 125000", "TARGETKIND = FBANK"]
)
@pytest.mark.parametrize("preset", ["network", "live-network"])
def test_any_configuration_can_be_repaired(tmp_path, lines, preset):
    (tmp_path / "conf").write_text(BASE + lines)
    plain, repairing = (FrontEnd({"extends": tmp_path / "conf", "reconstructor": name}) for name in (None, preset))
    clean = call() / 32768 + np.random.default_rng(0).normal(0, 2e-4, len(call()))
    noisy = clean + np.random.default_rng(1).normal(0, 0.02, len(clean))
    truth = plain(clean, 16000).observed
    bands = slice(2, plain.profile.bands * 2 // 3)
    errors = [(f(noisy, 16000).repaired - truth)[:, bands].std(axis=0).mean() for f in (repairing, plain)]
    assert errors[0] < 0.75 * errors[1]
