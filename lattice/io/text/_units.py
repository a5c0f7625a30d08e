"""The unit that a heading states, as in "Time [msec]" or "x_cm"."""

import re

from lattice.io.text._cells import heading_key

_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis|millisecs?|milliseconds?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|microsecs?|microseconds?": 1e-6,
    r"mins?|minutes?": 60.0,
}
_TIME = r"(t|times?)(in)?"
_LENGTH = re.compile(r"(.*?)(?:[\W_]*(mm|cm)|[\W_]+(m))\W*", re.IGNORECASE)


def seconds_in(heading: str) -> float | None:
    """The length of the unit of time that a heading states, by itself or after the word for time."""
    key = heading_key(heading)
    return next((length for unit, length in _SECONDS.items() if re.fullmatch(f"({_TIME})?({unit})", key)), None)


def is_time(heading: str) -> bool:
    """Whether a heading is the word for time, with or without a unit."""
    key = heading_key(heading)
    return key in ("t", "time") or (key.startswith("t") and seconds_in(heading) is not None)


def split_length(heading: str) -> tuple[str, str | None]:
    """A heading without its unit of length, and that unit."""
    match = _LENGTH.fullmatch(heading)
    return (match[1], (match[2] or match[3]).lower()) if match else (heading, None)
