"""The kinds of damage. Each is a name, which is also its column's heading."""

SNRS = ("clean", "20 dB", "15 dB", "10 dB", "5 dB", "0 dB", "-5 dB")
CUTOFFS = ("clean", "2500 Hz", "2000 Hz", "1500 Hz", "1000 Hz")
WIDE_CHANNELS = ("clean", "6000 Hz", "4000 Hz", "2000-4000 Hz", "2000 Hz")
DROPS = ("20%", "50%", "80%")
TOP_HZ = 24_000


def is_noise(damage: str) -> bool:
    return damage.endswith("dB")


def is_channel(damage: str) -> bool:
    return damage.endswith("Hz")


def is_drops(damage: str) -> bool:
    return damage.endswith("%")


def snr_db_of(damage: str) -> int:
    return int(damage.removesuffix(" dB"))


def missing_hz(channel: str) -> list[int]:
    """The range that a channel lacks. "2000 Hz" is a low-pass filter, and "2000-4000 Hz" a gap."""
    low_hz, _, high_hz = channel.removesuffix(" Hz").partition("-")
    return [int(low_hz), int(high_hz or TOP_HZ)]


def drop_rate(damage: str) -> float:
    return int(damage.removesuffix("%")) / 100
