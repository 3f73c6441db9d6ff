"""What the server grants its clients. docs/serve.md states these, too."""

MAX_CONNECTIONS = 128
MAX_STREAMS = 16
MAX_JSON_BYTES = 1 << 16  # of an event's first line, and again of its data
MAX_PAYLOAD_BYTES = 1 << 26

BUSY_WAIT_S = 30.0  # how long a stream waits for a worker
STALLED_AFTER_S = 1.0  # a stream that has been silent for so long gives up its worker to one that is waiting
TRANSCRIPTION_TIMEOUT_S = 30.0
IDLE_TIMEOUT_S = 600.0  # also while detecting, since a satellite may send nothing from a quiet room
WRITE_TIMEOUT_S = 10.0
MAX_LOG_LINES_PER_MINUTE = 20
