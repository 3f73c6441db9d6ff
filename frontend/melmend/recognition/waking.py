"""Whether a command is expected, after a wake phrase."""

AWAKE_S = 6.0  # a command must start this soon after the wake phrase


class Wakefulness:
    """All times are frame numbers."""

    def __init__(self, frames_per_s: float) -> None:
        self._awake_frames = round(AWAKE_S * frames_per_s)
        self._deadline: int | None = None

    @property
    def is_awake(self) -> bool:
        return self._deadline is not None

    def wake(self, phrase_end: int) -> None:
        self._deadline = phrase_end + self._awake_frames

    def sleep(self) -> None:
        self._deadline = None

    def expire(self, earliest_start: int) -> int | None:
        """Goes to sleep if a command that starts no earlier than this is too late. It then returns the deadline."""
        deadline = self._deadline
        if deadline is None or earliest_start < deadline:
            return None
        self.sleep()
        return deadline
