import re

import numpy as np
import pytest
from pocketsphinx import get_model_path

from melmend.cli.demo import CLIP
from support import FAST_SEARCH, call, clean_speech, module, tool, write_wav


def test_findings_in_plain_words(cli, tmp_path):
    assert re.search(r"Missing: .*(3[6-9]|4[0-1])\d0–6800 Hz(.|\n)*Clipping: none", cli("inspect", CLIP).out)
    speech = call() / abs(call()).max()
    noisy = speech + np.random.default_rng(0).normal(0, speech.std() / 10**0.5, len(speech))
    found = cli("inspect", write_wav(tmp_path / "noisy.wav", noisy / 2)).out
    assert int(re.search(r"SNR about (\d+) dB", found)[1]) == pytest.approx(10, abs=2)
    assert "% of the samples" in cli("inspect", write_wav(tmp_path / "loud.wav", (4 * speech).clip(-1, 1))).out


def test_clean_speech_is_called_full_band(cli):
    assert "Bandwidth: full" in cli("inspect", clean_speech(1)[0][0]).out


@pytest.mark.parametrize("config", ["auto", "htk", "bandlimit"])
def test_pictures_of_silence_and_with_the_clean_recording(cli, tmp_path, config):
    write_wav(tmp_path / "$x^$ 東.wav", np.zeros(9000))
    cli("inspect", "$x^$ 東.wav", "-c", config, "--clean", ".", "-o", "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_page_keeps_text_as_text_and_plays_a_clicked_word(cli, tmp_path):
    module("playwright")
    from playwright.sync_api import sync_playwright

    name = '<img src=x onerror="document.title=1">&amp;$a.wav'
    word = "<i>boxes&amp;"
    with open(get_model_path("en-us/cmudict-en-us.dict")) as file:  # noqa: PTH123
        sounds = dict(line.split(" ", 1) for line in file)
    spoken = ["please", "send", "us", "the", "first", "six"]
    (tmp_path / "d.dic").write_text("".join(f"{w} {sounds[w]}" for w in spoken) + f"{word} {sounds['boxes']}")
    unigrams = "".join(f"-1 {w} 0\n" for w in ["<s>", "</s>", *spoken, word])
    (tmp_path / "l.lm").write_text(
        f"\\data\\\nngram 1=9\nngram 2=1\n\n\\1-grams:\n{unigrams}\n\\2-grams:\n-1 <s> please\n\n\\end\\\n"
    )
    cli(
        "inspect",
        write_wav(tmp_path / name, call(3)),
        "-o",
        "page.html",
        "--lm",
        "l.lm",
        "--dict",
        "d.dic",
        *FAST_SEARCH,
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium")).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.title() == page.inner_text("h1") == name
        assert page.locator("h2").all_inner_texts() == ["Unaided", "Repaired"]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1100]
        button = page.get_by_role("button", name=word).last
        button.click()
        page.wait_for_function("repaired.played.length && repaired.paused")
        played = page.evaluate("[repaired.played.start(0), repaired.played.end(0)]")
        assert played == pytest.approx(
            [float(button.get_attribute(f"data-{end}")) for end in ("start", "end")], abs=0.25
        )
        assert page.evaluate("original.played.length") == 0
        page.get_by_role("button").first.click()
        page.wait_for_function("original.played.length && original.paused")
        assert page.evaluate("[original.duration, repaired.duration]") == [3, 3]
        assert page.evaluate("original.src !== repaired.src")
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
