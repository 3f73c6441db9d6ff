"""The systems, the tables that they stand in, and the claims. Data only."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from comparison.material import CUTOFFS, FBANK, HTK, MEL_FLOORS_DB, SNRS, WIDE_CHANNELS

DROPS = ("20%", "50%", "80%")
TUNING_NOISES = ("15 dB", "5 dB")


class Grid(NamedTuple):
    choices: tuple[tuple[str, ...], ...]  # each is some settings
    conditions: tuple[str, ...] = TUNING_NOISES


def _grid(key: str, *values: float) -> Grid:
    return Grid(tuple((f"{key}={value}",) for value in values))


TRUE_THRESHOLD = _grid("masks.threshold_db", -10, -6, -3, 0, 3, 7)
ESTIMATED_THRESHOLD = _grid("masks.threshold_db", -6, -3, 0, 3, 7, 10, 14)
SUBTRACTION_THRESHOLD = _grid("masks.threshold_db", 3, 6, 9, 12, 16, 24)
PRM_THRESHOLDS = Grid(
    tuple(
        (f"masks.low_threshold_db={6.95 * k:.1f}", f"masks.high_threshold_db={10.42 * k:.1f}")
        for k in (0.35, 0.5, 0.7, 1, 1.5, 2.2, 3)
    )
)
FLOOR = _grid("enhancers.0.floor_db", 2, 5, 10, 17, 25)
MEL_FLOOR = Grid(tuple((f"correctors.model=$mel_polynomials_{db}",) for db in MEL_FLOORS_DB), ("2000-4000 Hz",))


@dataclass(frozen=True)
class System:
    """In `settings`, $NAME is a model of `material.PRIORS` or `CORRECTORS`, missing_hz, drop_rate or clean_speech."""

    config: str | dict
    settings: tuple[str, ...] = ()
    free: tuple[Grid, ...] = ()  # tuned in turn, on the development speakers
    front_end: str = "etsi"  # that its recognizer was trained on
    recognizer: Literal["clean", "mllr", "matched"] = "clean"
    hears_clean: bool = False

    def with_(self, *settings: str) -> "System":
        return replace(self, settings=self.settings + settings)

    def adapted(self) -> "System":
        return replace(self, recognizer="mllr")


def _networks(plain: System) -> dict[str, System]:
    return {"auto": plain.with_("reconstructor=network"), "best": plain.with_("reconstructor=encoder-network")}


def _retrained(plain: System) -> dict[str, System]:
    return {"MLLR": plain.adapted(), "matched training": replace(plain, recognizer="matched")}


def _after_subtraction(system: System) -> System:
    return replace(system.with_("enhancers=[minimum-statistics]"), free=(*system.free, FLOOR))


def _reconstructors(masked: System) -> dict[str, System]:
    models = {"cluster": "gmm256", "tgi": "gmm256", "hmm": "gmm256", "patch": "patches"}
    rows = {name: masked.with_(f"reconstructor={{name: {name}, model: ${model}}}") for name, model in models.items()}
    tracks = masked.with_("reconstructor={name: band-tracks, model: $tracks, frames_model: $gmm256}")
    return {"no repair": PLAIN, "AFE": AFE, **rows, "band-tracks": tracks, **_networks(PLAIN)}


def _windows(f1: tuple[int, int], border: tuple[int, int]) -> System:
    sizes = zip(("f1_frames", "f1_bands", "border_frames", "border_bands"), f1 + border, strict=True)
    return TF_MFR.with_(KNOWN_CUTOFF, *(f"reconstructor.{key}={size}" for key, size in sizes))


def _cluster(*options: str) -> System:
    return DROPPED.with_("reconstructor={name: cluster, model: $gmm256}", *(f"reconstructor.{o}" for o in options))


def _in_search(missing: str, *settings: str) -> System:
    drops = "masks={name: random, rate: $drop_rate}"
    return System(FBANK, (drops, f"recognizer.missing={missing}", *settings), front_end="fbank")


PLAIN, PLAIN_HTK, AFE = System("etsi-cmn"), System(HTK, front_end="htk"), System("paper-afe", front_end="afe")
VTS = "{name: vts, model: $gmm64}"
SSM = System("paper-ss-mask", ("reconstructor.model=$gmm64",), (SUBTRACTION_THRESHOLD,))
PRM = System("paper-prm", ("masks.model=$prm", "reconstructor.model=$gmm64"), (PRM_THRESHOLDS,))
KNOWN_CUTOFF, BLIND = "masks={name: fixed-band, missing_hz: [$missing_hz]}", "masks.model=$gmm256"
TF_MFR, MF = (System(preset, ("reconstructor.model=$windows",)) for preset in ("paper-tf-mfr", "paper-mf"))
BAND_FILLERS = {
    "MF0, true mask": MF.with_(KNOWN_CUTOFF, "reconstructor.score=bounded"),
    "MF, true mask": MF.with_(KNOWN_CUTOFF),
    "TF-MFR, true mask": TF_MFR.with_(KNOWN_CUTOFF),
    "MF, blind mask": MF.with_(BLIND),
    "TF-MFR, blind mask": TF_MFR.with_(BLIND),
}
CORRELATION = "reconstructor={name: correlation, model: $correlations}"
DROPPED = System("paper-drops", ("masks.rate=$drop_rate",))
TRUE_PHONES = replace(PLAIN_HTK, hears_clean=True).with_("correctors={name: true-phones, speech: $clean_speech}")
TWO_PASSES = PLAIN_HTK.with_("correctors={name: phone-polynomial, model: $polynomials}")


class Table(NamedTuple):
    conditions: tuple[str, ...]
    rows: dict[str, System]


TABLES = {
    "noise": Table(SNRS, {
        "no repair": PLAIN,
        "SS": System("paper-ss", free=(FLOOR,)),
        "SS, trained behind it": System("paper-ss", front_end="ss"),
        "VTS": PLAIN.with_(f"enhancers={VTS}"),
        "VTS+SS": System("etsi-cmn", (f"enhancers=[minimum-statistics, {VTS}]",), (FLOOR,)),
        "AFE": AFE,
        "SSM-MF": SSM,
        "SSM-MF+SS": _after_subtraction(SSM),
        "PRM-MF": PRM,
        "PRM-MF+SS": _after_subtraction(PRM),
        "V+PRM-MF": PRM.with_("masks.noise=median"),
        "V+PRM-MF+SS": _after_subtraction(PRM.with_("masks.noise=median")),
        **_networks(PLAIN),
        **_retrained(PLAIN),
    }),
    "true masks": Table(SNRS[1:], _reconstructors(System("paper-cluster", free=(TRUE_THRESHOLD,), hears_clean=True))),
    "estimated masks": Table(SNRS[1:], _reconstructors(System("etsi-cmn", ("masks=snr",), (ESTIMATED_THRESHOLD,)))),
    "low-pass": Table(CUTOFFS[1:], {
        "no repair": PLAIN,
        "RATZ": PLAIN.with_("correctors={name: ratz, model: $ratz}"),
        "RATZ, no stereo data": PLAIN.with_("correctors={name: ratz, model: $blind_ratz}"),
        **BAND_FILLERS,
        "MF, trained mask": MF.with_("masks={name: trained-cutoff, model: $cutoffs}"),
        **_networks(PLAIN),
    }),
    "low-pass, adapted": Table(CUTOFFS[1:], {
        **_retrained(PLAIN),
        **{f"{name} + MLLR": system.adapted() for name, system in (BAND_FILLERS | _networks(PLAIN)).items()},
    }),
    "correctors": Table(WIDE_CHANNELS, {
        "no repair": PLAIN_HTK,
        "general": System("paper-polynomial", ("correctors.model=$polynomials",), front_end="htk"),
        "two passes": TWO_PASSES.with_("correctors.hypotheses=1"),
        "two passes, ROVER": TWO_PASSES,
        "true phones": TRUE_PHONES.with_("correctors.model=$polynomials"),
        "true phones, filtered mel": replace(TRUE_PHONES, free=(MEL_FLOOR,)),
        **_networks(PLAIN_HTK),
        **_retrained(PLAIN_HTK),
    }),
    "noise, HTK": Table(SNRS[:-1], {
        "no repair": PLAIN_HTK,
        "VTS": PLAIN_HTK.with_("enhancers={name: vts, model: $gmm64_htk}"),
        **_networks(PLAIN_HTK),
    }),
    "drops": Table(DROPS, {
        "correlation": DROPPED.with_(CORRELATION),
        "true cluster": replace(DROPPED, hears_clean=True).with_("reconstructor={name: true-cluster, model: $gmm256}"),
        **{f"cluster, {by}": _cluster(f"identify={by}") for by in ("marginal", "frequency", "time", "iterated-time")},
        "cluster, diagonal": _cluster("covariances=diagonal"),
        "mean": DROPPED.with_("reconstructor=mean"),
    }),
    "drops, log-mel": Table(("0%", *DROPS), {
        "marginalisation": _in_search("marginalise"),
        "state-based imputation": _in_search("impute"),
        "correlation": _in_search("ignore", CORRELATION),
    }),
}  # fmt: skip
# Each cell of a sweep is the mean over the cutoffs: rows are heights in bands, and columns widths in frames.
SWEEPS = {
    "F1 window": {bands: {frames: _windows((frames, bands), (0, 0)) for frames in range(1, 5)} for bands in (0, 2, 4)},
    "border window": {
        bands: {frames: _windows((3, 4), (frames, bands)) for frames in range(1, 5)} for bands in (1, 2, 4)
    },
}


class Claim(NamedTuple):
    table: str
    better: str
    worse: str
    conditions: tuple[str, ...]
    published: str = ""


NOISY, LOW, NARROW = SNRS[1:-1], CUTOFFS[1:], WIDE_CHANNELS[2:]
CLAIMS = {
    "Kim and Hansen 2009": [
        Claim("low-pass", "MF, true mask", "no repair", LOW, "31.0 against 43.5"),
        Claim("low-pass", "MF, true mask", "MF0, true mask", LOW, "31.0 against 57.3"),
        Claim("low-pass", "TF-MFR, true mask", "MF, true mask", LOW, "25.6 against 31.0"),
        Claim("low-pass", "TF-MFR, blind mask", "MF, blind mask", LOW, "25.8 against 34.0"),
        Claim("low-pass", "MF, true mask", "MF, blind mask", LOW, "31.0 against 34.0"),
        Claim("low-pass", "MF, blind mask", "MF, trained mask", LOW, "34.0 against 35.0"),
        Claim("low-pass", "MF, true mask", "RATZ, no stereo data", LOW, "31.0 against 62.0"),
        Claim("low-pass, adapted", "MF, true mask + MLLR", "MLLR", LOW, "43.6 against 45.2"),
        Claim("low-pass, adapted", "TF-MFR, true mask + MLLR", "MF, true mask + MLLR", LOW, "43.5 against 43.6"),
    ],
    "Kim and Hansen 2011": [
        Claim("noise", "SS", "no repair", NOISY, "19.0 against 38.2"),
        Claim("noise", "VTS", "no repair", NOISY, "25.6 against 38.2"),
        Claim("noise", "VTS+SS", "VTS", NOISY, "17.8 against 25.6"),
        Claim("noise", "PRM-MF", "SSM-MF", NOISY, "15.6 against 21.0"),
        Claim("noise", "V+PRM-MF", "SSM-MF", NOISY, "15.6 against 21.0"),
        Claim("noise", "PRM-MF+SS", "SSM-MF+SS", NOISY, "12.1 against 18.9"),
        Claim("noise", "PRM-MF+SS", "PRM-MF", NOISY, "12.1 against 15.6"),
        Claim("noise", "PRM-MF+SS", "SS", NOISY, "12.1 against 19.0"),
        Claim("noise", "PRM-MF+SS", "VTS+SS", NOISY, "12.1 against 17.8"),
        Claim("noise", "AFE", "PRM-MF+SS", NOISY, "11.8 against 12.1"),
    ],
    "González et al. 2013, true masks": [
        *(Claim("true masks", "cluster", rival, SNRS[1:], "an ordering") for rival in ("no repair", "AFE")),
        Claim("true masks", "tgi", "cluster", SNRS[1:], "an ordering"),
        *(
            Claim("true masks", name, "tgi", SNRS[1:], f"{gain}% more words right")
            for name, gain in (("hmm", 1.7), ("patch", 1.3), ("band-tracks", 1.7))
        ),
    ],
    "González et al. 2013, estimated masks": [
        Claim("estimated masks", "tgi", "no repair", SNRS[1:], "an ordering"),
        *(
            Claim("estimated masks", name, "tgi", SNRS[1:], "4.3 to 6.3% more words right")
            for name in ("hmm", "patch", "band-tracks")
        ),
        Claim("estimated masks", "hmm", "patch", SNRS[1:], "an ordering"),
        Claim("estimated masks", "AFE", "hmm", SNRS[1:], "an ordering"),
    ],
    "Morales et al. 2005": [
        Claim("correctors", "general", "no repair", NARROW, "54.1 against 92.5"),
        Claim("correctors", "two passes, ROVER", "general", NARROW, "47.7 against 54.1"),
        Claim("correctors", "two passes, ROVER", "two passes", NARROW, "no figure"),
        Claim("correctors", "true phones", "two passes, ROVER", NARROW, "28.0 against 47.7"),
        Claim("correctors", "true phones", "matched training", ("4000 Hz", "2000 Hz"), "28.7 against 36.6"),
        Claim("correctors", "true phones", "true phones, filtered mel", ("2000-4000 Hz",), "26.5 against 31.7"),
    ],
    "Raj et al. 1998": [
        Claim("drops", "correlation", "cluster, iterated-time", DROPS, "an ordering"),
        Claim("drops", "cluster, iterated-time", "cluster, marginal", DROPS, "an ordering"),
        Claim("drops", "true cluster", "cluster, marginal", DROPS, "an ordering"),
        Claim("drops", "cluster, marginal", "cluster, diagonal", DROPS, "no figure"),
        Claim("drops, log-mel", "marginalisation", "state-based imputation", DROPS, "an ordering"),
        Claim("drops, log-mel", "marginalisation", "correlation", DROPS, "an ordering"),
    ],
}


class Contest(NamedTuple):
    """`auto` and `best` meet the table's strongest published method, or no repair on clean speech."""

    table: str
    conditions: tuple[str, ...]
    with_oracles: bool = False


CONTESTS = [
    *(Contest(table, conditions) for table in ("noise", "noise, HTK") for conditions in (SNRS[:1], NOISY)),
    Contest("low-pass", CUTOFFS[1:4]),
    Contest("low-pass", CUTOFFS[4:]),
    Contest("correctors", NARROW),
    Contest("true masks", SNRS[1:], with_oracles=True),
    Contest("correctors", NARROW, with_oracles=True),
]
