import random
from functools import partial

import numpy as np
import pytest

from melmend import ConfigError, FrontEnd, Registry, Word
from melmend.cli.demo import CLIP, SPOKEN
from melmend.config.resolved import resolve
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.formats import as_text
from melmend_plugins.correctors.polynomial_tables import apply_polynomials, fit_polynomials
from melmend_plugins.correctors.rover import rover
from support import outputs_of, run


def words(text):
    return [Word(word, place, place + 0.9) for place, word in enumerate(text.split())]


def test_polynomials_equal_polyfit_and_do_not_explode():
    x = np.random.default_rng(0).integers(-20, 20, (5000, 2)).astype(float)
    y = np.sin(x / 9) + x / 5
    table = fit_polynomials(x, y, 5)
    np.testing.assert_allclose(
        apply_polynomials(table, x)[:, 1], np.polyval(np.polyfit(x[:, 1], y[:, 1], 5), x[:, 1]), atol=1e-5
    )
    assert abs(apply_polynomials(table, 1000 * x)).max() < 6


def test_rover_outvotes_each_kind_of_error():
    assert as_text(rover([words("a x c d e f"), words("a b c e f"), words("a b c d e y f")])) == "a b c d e f"
    assert rover([[], words("a"), []]) == []


def test_rover_agrees_with_nist(tmp_path):
    rng = random.Random(0)

    def nists_vote(arguments):
        run("sctk", "rover", *arguments, "-o", tmp_path / "out", "-m", "meth1", "-a", "1", "-c", "0")
        return (tmp_path / "out").read_bytes()

    for trial in range(5):
        texts = [[f"w{n}" for n in range(12)] for _ in range(3)]
        for place in range(1, 12, 3):
            for voter in rng.sample(range(3), rng.randint(1, 2)):
                texts[voter][place] = rng.choice([f"x{place}"] * 2) if place % 2 else ""
        arguments = []
        for voter, text in enumerate(texts):
            (tmp_path / f"{voter}.ctm").write_text("".join(f"f 1 {t} 0.9 {w} 1\n" for t, w in enumerate(text) if w))
            arguments += ["-h", tmp_path / f"{voter}.ctm", "ctm"]
        for ctm in outputs_of("sctk", f"rover-{trial}.ctm", partial(nists_vote, arguments)):
            theirs = [line.split()[4] for line in ctm.decode().splitlines()]
            assert as_text(rover([words(" ".join(text)) for text in texts])).split() == theirs


def test_the_two_pass_scheme_beats_no_repair_on_a_call():
    fast = ["recognizer.options={maxhmmpf: 3000, maxwpf: 10, fwdflat: false}"]
    two_pass, unaided = (
        count_errors(SPOKEN, as_text(FrontEnd({"correctors": correctors}, overrides=fast).decode(CLIP)))[0]
        for correctors in (["phone-polynomial"], [])
    )
    assert two_pass < unaided


def test_frames_of_another_width_are_refused_and_not_cut_anew():
    with pytest.raises(ConfigError, match="reads 13 values a frame, not 39"):
        resolve("sphinx", (), Registry()).recognizer.recognize_phones(np.ones((50, 39)), 1)
