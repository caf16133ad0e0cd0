"""The names of a simulated chip's states and faults."""

SWITCHES = ("four_byte", "asleep", "qpi", "continuous", "suspended", "blocks_locked", "wp_low")
NUMBERS = ("status", "status_stored", "bank", "suspended_at", "busy_ms")
FAULTS = (
    "no_chip",
    "flip_one_in",
    "clean_hz",
    "clip_off_after",
    "cut_at",
    "stuck_at",
    "slow_percent",
    "real_size",
)
SETTINGS = SWITCHES + NUMBERS + FAULTS
