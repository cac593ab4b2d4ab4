"""Read TOML as people really save it."""

from __future__ import annotations

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from ..foundation.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

LARGEST_FILE = 2**20
UNDECODABLE = "\ufffd"
DECIMAL_COMMA = "looks like a decimal comma. Write numbers with a point and no separators, such as 0.5 or 1000"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STRING_OR_COMMENT = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*'''
# Outside strings and comments: truth values in any letter case, and the spaces that word processors insert.
HARMLESS_SLIPS = re.compile(
    rf"{STRING_OR_COMMENT}|(?P<truth>(?<![\w.-])(?i:true|false)\b)|(?P<space>[\xa0\u202f\ufeff])"
)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # A legacy code page cannot be told from another. That is harmless in comments, and caught anywhere else.
    text = content.decode(encoding or "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _mend(match: re.Match[str]) -> str:
    return match[0].lower() if match["truth"] else " " if match["space"] else match[0]


def _advice(line: str) -> str:
    value = line.partition("#")[0].partition("=")[2].strip()
    if re.match(r"[-+]?[\d.]+,\d", value):
        return f"That {DECIMAL_COMMA}"
    if re.search("[\u201c\u201d\u201e\u2018\u2019\u2212\u2013]", line):
        return 'Replace the typographic quotes or dashes with plain " and -'
    if UNDECODABLE in value:
        return "Save the file as UTF-8"
    if "\\" in value:
        return "Write paths with / or in 'single quotes'"
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value):
        return "Put a digit on both sides of the point, such as 0.5 or 1.0"
    if re.match(r"[A-Za-z]", value):
        return f'Put a name in quotes: "{value}"'
    return "Write [table] headings and key = value lines, each only once; `fluxwise init` writes an example"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. `fluxwise init` writes a case to start from") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 1 MiB. Keep bulk data in an HDF5 or .npy file")
    text = HARMLESS_SLIPS.sub(_mend, _decode(content))
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[-1] if found is None else text.split("\n")[int(found[1]) - 1]
        raise InputError(f"{path} is not valid TOML: {error}, in `{line.strip()[:100]}`. {_advice(line)}") from None
    if not table:
        raise InputError(f"{path} has no settings. If its saving failed, save it again; `fluxwise init` writes a case")
    if UNDECODABLE in repr(table):
        lines = [line for line in text.split("\n") if UNDECODABLE in line]
        line = next((line for line in lines if UNDECODABLE in line.partition("#")[0]), lines[0] if lines else "")
        raise InputError(f"{path} is not UTF-8, so its accents are ambiguous, as in `{line[:100]}`. Save it as UTF-8")
    return table


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line, where the value is TOML or a bare word."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set {setting}: write KEY=VALUE, such as --set time.end=0.5")
    # A shell strips the quotes from ["euler","heun"], so bare words are welcome in lists too.
    quoted = re.sub(r"(?<=[\[,=])\s*(?!true\b|false\b)([A-Za-z][\w-]*)\s*(?=[,\]}])", r'"\1"', text)
    for candidate in (text, quoted):
        try:
            return key, tomllib.loads(f"value = {candidate}")["value"]
        except (ValueError, RecursionError):
            continue
    return key, text
