"""Reads the TOML files that users write, however their editor saved them."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cellward.errors import InputError, suggest

MAX_BYTES = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with every key in lower case."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 1_000_000} MB")
    text = data.decode(detect_encoding(data), errors="replace")
    text = re.sub("\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    try:
        return _lower_keys(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, error)}") from None


def detect_encoding(data: bytes) -> str:
    """The codec for a text file that starts with `data`.

    Legacy code pages agree on digits and letters, and the western ones on µ and ° too. So a wrong
    guess can spoil a name or make a unit unknown, but cannot change a number.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    # A stray byte does not make UTF-8 another encoding.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    damaged = text.count("\N{REPLACEMENT CHARACTER}")
    intact = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return "cp1252" if damaged > intact else "utf-8-sig"


def refuse_unknown_keys(table: Mapping[str, Any], known: Iterable[str], prefix: str = "") -> None:
    known = list(known)
    for key, value in table.items():
        if key not in known:
            entry = f"[{prefix}{key}]" if isinstance(value, dict) else show(prefix + key, value)
            raise InputError(f"{entry}: unknown key; {suggest(key, known)}")


def show(key: str, value: object) -> str:
    """A key and its value for a message, as the file has them."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(show(*entry) for entry in value.items()) + " }"
    else:
        text = f'"{value}"' if isinstance(value, str) else str(value).lower()
    return f"{key} = {text if len(text) <= 80 else text[:77] + '...'}"


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        if key.lower() in lowered:
            raise InputError(f"{key} is given twice, in different letter case")
        lowered[key.lower()] = _lower_keys(entry)
    return lowered


def _quote_line(text: str, error: Exception) -> str:
    where = re.search(r"at line (\d+)", str(error))
    line = text.rstrip().split("\n")[-1] if not where else text.split("\n")[int(where[1]) - 1]
    hint = ""
    if "\\" in line:
        hint = "; write a path with forward slashes"
    elif "=" in line and '"' not in line:
        hint = '; a quantity goes in straight quotes, as in "4.2 V"'
    return f": {line.strip()[:80]!r}{hint}"
