import io
import random
import struct

import numpy as np
import pytest

from melmend import ConfigError, FrontEnd, InputError
from melmend_integration import read_htk
from melmend_integration.htk.parameter_file import HtkWriter, checksum
from support import call, write_wav

BASE = "SOURCEFORMAT = WAV\nTARGETRATE = 100000.0\n"


def test_the_checksum_is_htks_recurrence():
    data = random.Random(0).randbytes(20002)
    crc = 0
    for (word,) in struct.iter_unpack(">H", data):
        crc = (crc * 65536 + word) % 36897
    assert checksum(data) == crc


def test_any_matrix_comes_back_and_any_cut_is_noticed(tmp_path):
    rng = np.random.default_rng(0)
    path = tmp_path / "a.htk"
    profile = FrontEnd("etsi-8k").profile
    for _ in range(80):
        features = (rng.normal(size=(rng.integers(6), 14)) * 10.0 ** rng.integers(-2, 3)).astype(np.float32)
        features[:, 3] = 7
        writer = HtkWriter(compress=rng.random() < 0.5, checksum=rng.random() < 0.5)
        file = io.BytesIO()
        writer.write(file, features, profile)
        path.write_bytes(file.getvalue())
        read = read_htk(path)
        assert (read.kind & ~0x1400, read.period_100ns) == (8262, 100000)
        np.testing.assert_allclose(read.features, features, atol=1e-4 * abs(features).max(initial=0) * writer.compress)
        path.write_bytes(file.getvalue()[: rng.integers(file.tell())])
        with pytest.raises(InputError):
            read_htk(path)


def test_compression_is_laid_out_as_htk_reads_it():
    file = io.BytesIO()
    HtkWriter(compress=True).write(file, np.array([[1.0], [3.0], [2.0]]), FrontEnd("htk").profile)
    assert struct.unpack(">iihHff3h", file.getvalue()) == (7, 100000, 2, 0x2706, 32767, 65534, -32767, 32767, 0)


@pytest.mark.parametrize(
    ("kind", "code", "columns"),
    [("MFCC_E_D_A_Z", 0x0B46, 39), ("FBANK_E", 0x47, 21), ("MELSPEC", 8, 20), ("mfcc_0_e_c", 0x2446, 14)],
)
def test_target_kinds(cli, tmp_path, kind, code, columns):
    (tmp_path / "conf").write_text(f"{BASE}HPARM: TARGETKIND = '{kind}' # so\nHREC: FORCEOUT = T\n")
    cli("extract", write_wav(tmp_path / "a.wav", call(1)), "-C", "conf", "-o", ".")
    read = read_htk("a.htk")
    assert (read.kind, read.features.shape) == (code | 0x1000, (98, columns))
    content = bytearray((tmp_path / "a.htk").read_bytes())
    content[400] ^= 1
    (tmp_path / "a.htk").write_bytes(content)
    with pytest.raises(InputError, match="checksum"):
        read_htk("a.htk")


@pytest.mark.parametrize(
    "line",
    ["TARGETKIND = LPC", "TARGETKIND = MFCC_D_T", "TARGETKIND = MFCC_E_N", "CMEANDIR = x", "NUMCHANS = many",
     "V1COMPAT = T", "SOURCEFORMAT = ESPS", "SOURCEKIND = MFCC", "USEPOWER = maybe"],
)  # fmt: skip
def test_what_would_change_the_numbers_is_never_ignored(tmp_path, line):
    (tmp_path / "conf").write_text(f"{BASE}TARGETKIND = MFCC\n{line}\n")
    with pytest.raises(ConfigError, match=f"conf:4: .*{line.split()[0]}"):
        FrontEnd(tmp_path / "conf")


def test_mangled_configurations_load_or_are_refused(tmp_path):
    rng = random.Random(0)
    refused = 0
    for _ in range(100):
        text = list(f"{BASE}TARGETKIND = MFCC_0_D\nSOURCERATE = 625\nNUMCHANS = 26\nHIFREQ = 7500\nDELTAWINDOW = 2")
        text[rng.randrange(len(text))] = rng.choice([*'=#:_-\n 0"', "", "inf", "e99"])
        (tmp_path / "conf").write_text("".join(text))
        try:
            FrontEnd(tmp_path / "conf")
        except ConfigError:
            refused += 1
    assert 0 < refused < 100


def test_a_rounded_source_rate_does_not_resample(tmp_path):
    (tmp_path / "conf").write_text(f"{BASE}TARGETKIND = MFCC\nSOURCERATE = 208\n")
    front_end = FrontEnd(tmp_path / "conf")
    np.testing.assert_array_equal(front_end.features(call(1), 48000), front_end.features(call(1), 48077))
