"""Takes out of an error's message whatever could name the user, so that a report can be shared."""

import getpass
import re
from contextlib import suppress
from pathlib import Path

# A name may have spaces, brackets and apostrophes, so there is no telling where a path ends. All goes from the first
# word with a slash to the last one, and on to the next colon or the end.
_PATHS = re.compile(r"[^\s(]*[\\/](?:.*[\\/])?(?:(?!: ).)*")


def anonymous(message: str) -> str:
    """Returns it on one line."""
    text = _PATHS.sub("(a path)", " ".join(message.split()))
    for name in sorted(_own_names(), key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", "(a name)", text, flags=re.IGNORECASE)
    return text


def _own_names() -> set[str]:
    names = set()
    with suppress(OSError, KeyError, ImportError):  # a container's user may have none
        names.add(getpass.getuser())
    with suppress(RuntimeError):
        names.add(Path.home().name)
    return names - {""}
