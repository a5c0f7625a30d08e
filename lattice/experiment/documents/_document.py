"""An experiment as nested tables, before any of it is understood."""

import os
import re
import tomllib
from importlib import resources
from logging import getLogger
from pathlib import Path
from typing import Any, TypeAlias

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError
from lattice.io.results._whole_files import whole_file
from lattice.io.text._decoding import decoded, read_bytes, require_unicode

Table: TypeAlias = dict[str, Any]
"""Values as the user wrote them. The functions to which they are passed check them."""
Document: TypeAlias = Table

_DEEPEST = 12  # levels of tables and lists: more than any experiment needs, and far from Python's limit on recursion
_QUOTED_CHARACTERS = 80  # of a faulty line, which may be a whole matrix

# For a line that TOML refuses: a pattern, and the advice if it is the first that the line matches.
_USUAL_MISTAKES = {
    "[\u201c\u201d\u2018\u2019\u201e]": 'Use straight quotes (")',
    "[\u2212\u2013]": "Use a plain hyphen as the minus sign",
    "[\u00a0\u200b\ufeff]": "The line has an invisible or non-breaking space",
    r"= *-?\d+,\d+": "Write numbers with a decimal point",
    r'"[^"]*\\[^"]*"': "Write paths with / or in 'single quotes'",
    r"= *-?\.\d": "A number needs a digit before the point",
    r"= *-?[\d.]+ *(ms|s|mV|mm)\b": "Write the number without its unit; times are in seconds",
    r"= *(True|False|TRUE|FALSE)": "Write true and false in lower case",
    r"^[\w.]+ *= *[A-Za-z][\w-]* *(#.*)?$": "Put quotes around words",
}


def ready_experiments() -> dict[str, Path]:
    files = (Path(str(file)) for file in resources.files("lattice.experiments").iterdir())
    return {file.stem: file for file in sorted(files) if file.suffix == ".toml"}


def find(source: str | os.PathLike[str]) -> Path:
    """The file of that name, or else the ready experiment, or else the file with .toml added."""
    name = os.fspath(source)
    if os.path.isfile(name):
        return Path(name)

    ready = ready_experiments()
    with_suffix = f"{name}.toml"
    if name in ready:
        if os.path.isfile(with_suffix):
            getLogger("lattice").info(f"This is the ready experiment {name}. For your own file, give {with_suffix}.")
        return ready[name]
    if os.path.isfile(with_suffix):
        return Path(with_suffix)

    inside = os.path.join(name, "experiment.toml")
    if os.path.isfile(inside):
        raise InputError(f"is a folder; its experiment is {inside}", file=name)
    raise InputError(f"is neither a file nor a ready experiment. {check.alternatives(name, ready)}", file=name)


def copy_ready(name: str, template: str | None, overwrite: bool) -> Path:
    """Write `name`.toml: a copy of `template`, or of the ready experiment `name`, or else of the simplest one."""
    ready = ready_experiments()
    stem = name.removesuffix(".toml")
    source = ready[check.choice(template, "--from", ready)] if template else ready.get(stem, ready["wave"])
    with whole_file(f"{stem}.toml", overwrite) as draft:
        draft.write_bytes(source.read_bytes())
    return Path(f"{stem}.toml")


def read(path: Path) -> Document:
    text = decoded(read_bytes(path, limits.EXPERIMENT_BYTES))
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {_explain(error, text)}") from None
    _check_text(document, 0)
    return document


def parse_setting(setting: str) -> tuple[str, object]:
    """Split a KEY=VALUE from the command line. The value is TOML, or else a word."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{check.shown(setting)} must read KEY=VALUE, as in model.R=35", "--set")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def assign(document: Document, key: str, value: object) -> None:
    """Set the value at a dotted path such as "patch.0.B", adding the tables on the way that are missing."""
    _check_text({key: value}, 0)
    parts = key.replace('"', "").split(".")
    if len(parts) == 1 and isinstance(value, str | int | float):
        _refuse_key_without_table(document, key)
    if parts[0] == "sweep" and len(parts) > 2 and parts[1] != "keep":
        parts = _path_in_sweep(document, parts)

    holder: Any = document
    for depth, part in enumerate(parts[:-1]):
        place = _place_in(holder, parts, depth, key)
        if isinstance(holder, dict):
            starts_a_list = depth == 0 and parts[1] == "0"  # as in "stimulus.0.to"
            holder.setdefault(part, [{}] if starts_a_list else {})
        holder = holder[place]
    holder[_place_in(holder, parts, len(parts) - 1, key)] = value


def _refuse_key_without_table(document: Document, key: str) -> None:
    """Catch "R" where "model.R" is meant."""
    if key in ("description", "format_version"):
        return
    for name, table in document.items():
        if isinstance(table, dict) and key in table:
            raise InputError(f"needs the name of its table in front, as in {name}.{key}", key)


def _path_in_sweep(document: Document, parts: list[str]) -> list[str]:
    """An axis's own name may have dots. The last part is a key within the axis only if that is already a table."""
    sweep = document.get("sweep")
    axis = ".".join(parts[1:-1])
    if isinstance(sweep, dict) and isinstance(sweep.get(axis), dict):
        return ["sweep", axis, parts[-1]]
    return ["sweep", ".".join(parts[1:])]


def _place_in(holder: object, parts: list[str], depth: int, key: str) -> str | int:
    """The key or the index that parts[depth] stands for in a table or a list."""
    part = parts[depth]
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"{'.'.join(parts[:depth])} is a single value, with nothing inside it", key)
    if part not in map(str, range(len(holder))):
        raise InputError(f"needs a number from 0 to {len(holder) - 1} in place of '{part}'", key)
    return int(part)


def _explain(error: Exception, text: str) -> str:
    """The parser's complaint, with the line and its likely cause."""
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if not line:
        return str(error)

    complaint = f"{error}: {line[:_QUOTED_CHARACTERS]!r}"
    for pattern, advice in _USUAL_MISTAKES.items():
        if re.search(pattern, line):
            return f"{complaint}. {advice}"
    return complaint


def _check_text(value: object, depth: int) -> None:
    """Refuse text that is not Unicode, and nesting that is too deep, anywhere in the value."""
    if depth > _DEEPEST:
        raise InputError("is nested too deeply")
    if isinstance(value, str):
        require_unicode(value, "Save it as UTF-8")
    elif isinstance(value, dict):
        for item in [*value, *value.values()]:
            _check_text(item, depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check_text(item, depth + 1)
