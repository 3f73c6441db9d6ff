"""What the papers claim, and the contests of `auto` and `best`. Data only."""

from typing import NamedTuple

from comparison.conditions import CUTOFFS, DROPS, SNRS
from comparison.experiments import LOW_PASSES, NARROW_CHANNELS, NOISY


class Claim(NamedTuple):
    """That one row of a table makes fewer errors than another. `published` is the paper's own evidence."""

    table: str
    better: str
    worse: str
    conditions: tuple[str, ...]
    published: str = ""


ALL_NOISY = SNRS[1:]
ORDERING = "an ordering"
CONTROL = "our control"
CLAIMS = {
    "Kim and Hansen 2009": [
        # Their tables II, III and X to XII. "No repair" is their row CMS, which removes the mean as ours does.
        Claim("low-pass", "MF, true mask", "no repair", LOW_PASSES, "31.0 against 43.5"),
        Claim("low-pass", "MF, true mask", "MF0, true mask", LOW_PASSES, "31.0 against 57.3"),
        Claim("low-pass", "TF-MFR, true mask", "MF, true mask", LOW_PASSES, "25.6 against 31.0"),
        Claim("low-pass", "TF-MFR, tuned scoring", "MF, true mask", LOW_PASSES, CONTROL),
        Claim("low-pass", "TF-MFR, context", "MF, true mask", LOW_PASSES, CONTROL),
        Claim("low-pass", "TF-MFR, blind mask", "MF, blind mask", LOW_PASSES, "25.8 against 34.0"),
        Claim("low-pass", "MF, true mask", "MF, blind mask", LOW_PASSES, "31.0 against 34.0"),
        Claim("low-pass", "MF, blind mask", "MF, trained mask", LOW_PASSES, "34.0 against 35.0"),
        Claim("low-pass", "MF, true mask", "RATZ, no stereo data", LOW_PASSES, "31.0 against 62.0"),
        # Their table XIII: historical recordings, not the filtered speech.
        Claim("low-pass, adapted", "MF, true mask + MLLR", "MLLR", LOW_PASSES, "43.6 against 45.2"),
        Claim("low-pass, adapted", "TF-MFR, true mask + MLLR", "MF, true mask + MLLR", LOW_PASSES, "43.5 against 43.6"),
    ],
    "Kim and Hansen 2011": [
        # Their tables I and VI. They name mean removal only with SS.
        Claim("mean kept", "SS, mean removed", "no repair, mean kept", NOISY, "19.0 against 38.2"),
        Claim("noise", "SS", "no repair", NOISY, CONTROL),
        Claim("mean kept", "VTS, mean kept", "no repair, mean kept", NOISY, "25.6 against 38.2"),
        Claim("mean kept", "VTS+SS, mean kept", "VTS, mean kept", NOISY, "17.8 against 25.6"),
        Claim("noise", "VTS+SS", "VTS", NOISY, CONTROL),
        Claim("mean kept", "PRM-MF, mean kept", "SSM-MF, mean kept", NOISY, "15.6 against 21.0"),
        Claim("noise", "PRM-MF", "SSM-MF", NOISY, "15.6 against 21.0"),
        Claim("noise", "V+PRM-MF", "SSM-MF", NOISY, "15.6 against 21.0"),
        Claim("noise", "PRM-MF+SS", "SSM-MF+SS", NOISY, "12.1 against 18.9"),
        Claim("noise", "PRM-MF+SS", "PRM-MF", NOISY, "12.1 against 15.6"),
        Claim("noise", "PRM-MF+SS", "SS", NOISY, "12.1 against 19.0"),
        Claim("noise", "PRM-MF+SS", "VTS+SS", NOISY, "12.1 against 17.8"),
        Claim("noise", "AFE", "PRM-MF+SS", NOISY, "11.8 against 12.1"),
    ],
    "Kim and Hansen 2011, masks": [
        Claim("equal shares", "PRM, best cluster", "subtraction, best cluster", ("10 dB",), CONTROL),
        Claim("equal shares", "PRM, averaged clusters", "subtraction, averaged clusters", ("10 dB",), CONTROL),
        Claim("equal shares", "PRM, tgi", "subtraction, tgi", ("10 dB",), CONTROL),
        Claim("digits", "PRM-MF", "SSM-MF", NOISY, "15.6 against 21.0"),
    ],
    "González et al. 2013, true masks": [
        Claim("true masks", "cluster", "no repair", ALL_NOISY, ORDERING),
        Claim("true masks", "cluster", "AFE", ALL_NOISY, ORDERING),
        Claim("true masks", "tgi", "cluster", ALL_NOISY, ORDERING),
        Claim("true masks", "hmm", "tgi", ALL_NOISY, "1.7% more words right"),
        Claim("true masks", "patch", "tgi", ALL_NOISY, "1.3% more words right"),
        Claim("true masks", "band-tracks", "tgi", ALL_NOISY, "1.7% more words right"),
    ],
    "González et al. 2013, estimated masks": [
        Claim("estimated masks", "tgi", "no repair", ALL_NOISY, ORDERING),
        Claim("estimated masks", "hmm", "tgi", ALL_NOISY, "4.3 to 6.3% more words right"),
        Claim("estimated masks", "patch", "tgi", ALL_NOISY, "4.3 to 6.3% more words right"),
        Claim("estimated masks", "band-tracks", "tgi", ALL_NOISY, "4.3 to 6.3% more words right"),
        Claim("estimated masks", "hmm", "patch", ALL_NOISY, ORDERING),
        Claim("estimated masks", "AFE", "hmm", ALL_NOISY, ORDERING),
    ],
    "Morales et al. 2005": [
        # Their table 1.
        Claim("correctors", "general", "no repair", NARROW_CHANNELS, "54.1 against 92.5"),
        Claim("correctors", "two passes, ROVER", "general", NARROW_CHANNELS, "47.7 against 54.1"),
        Claim("correctors", "two passes, ROVER", "two passes", NARROW_CHANNELS, "no figure"),
        Claim("correctors", "true phones", "two passes, ROVER", NARROW_CHANNELS, "28.0 against 47.7"),
        Claim("correctors", "true phones", "matched training", ("4000 Hz", "2000 Hz"), "28.7 against 36.6"),
        Claim("correctors", "true phones", "true phones, filtered mel", ("2000-4000 Hz",), "26.5 against 31.7"),
    ],
    "Raj et al. 1998": [
        Claim("drops", "correlation", "cluster, iterated-time", DROPS, ORDERING),
        Claim("drops", "cluster, iterated-time", "cluster, marginal", DROPS, ORDERING),
        Claim("drops", "true cluster", "cluster, marginal", DROPS, ORDERING),
        Claim("drops", "cluster, marginal", "cluster, diagonal", DROPS, "no figure"),
        Claim("drops, log-mel", "marginalisation", "state-based imputation", DROPS, ORDERING),
        Claim("drops, log-mel", "marginalisation", "correlation", DROPS, ORDERING),
    ],
}


class Contest(NamedTuple):
    """`auto` and `best` meet the table's strongest published method, or no repair on clean speech."""

    table: str
    conditions: tuple[str, ...]
    with_oracles: bool = False


CONTESTS = [
    Contest("noise", ("clean",)),
    Contest("noise", NOISY),
    Contest("noise, HTK", ("clean",)),
    Contest("noise, HTK", NOISY),
    Contest("low-pass", CUTOFFS[1:-1]),
    Contest("low-pass", CUTOFFS[-1:]),
    Contest("correctors", NARROW_CHANNELS),
    Contest("true masks", ALL_NOISY, with_oracles=True),
    Contest("correctors", NARROW_CHANNELS, with_oracles=True),
]
