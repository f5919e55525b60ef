"""What a controller accepts. docs/operating.md states the same numbers."""

MAX_BODY_BYTES = 2 * 1024 * 1024
MAX_UES = 4096
MAX_STATIONS = 256
MAX_BEAMS = 16_384
MAX_RATES = 64
MAX_ARMS = 16_000_000
MAX_ID_LENGTH = 128
MAX_SLOTS_IN_FLIGHT = 256
MAX_TIMEOUT_MS = 3_600_000
MAX_WAITING = 512
MAX_SLOT = 2**63 - 1
FEEDBACK_WINDOW = 1024
RESULT_WINDOW = 4096  # transmissions for which a rate control awaits a result
MAX_BITS = 4096  # for one slot
MAX_COUNT = 1_000_000_000
MAX_MEASUREMENTS = 16_384
MAX_LEVEL_DB = 300
MAX_CONTEXT_BYTES = 1024  # of one UE, as JSON
