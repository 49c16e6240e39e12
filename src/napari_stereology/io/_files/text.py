"""Text in whatever encoding a program saved it, and XML that cannot expand or fetch anything."""

import codecs
import re
from io import StringIO
from pathlib import Path
from typing import Any

from defusedxml import ElementTree

from .foreign import check_not_foreign
from .limits import MOST_BYTES, MOST_NESTING, check_limit
from .reading import damaged, reading

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp850", "cp932", "gb18030", "cp949", "big5"]
_STEP_BYTES = 2**16
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]+)")


def read_bytes(path: Path) -> bytes:
    """Every file that is read whole comes through here, for the limit on its size."""
    with reading(path):
        check_limit(path, size := path.stat().st_size, MOST_BYTES, "bytes")
        with path.open("rb") as file:
            parts = [file.read(size)]
            # A pipe or a device states no size.
            while more := file.read(_STEP_BYTES):
                check_limit(path, size := size + len(more), MOST_BYTES, "bytes")
                parts.append(more)
        return b"".join(parts)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)[0]


def decode(raw: bytes, path: Path) -> tuple[str, tuple[str, ...]]:
    """Text with plain line ends, and a warning if letters in it rest on a guessed code page."""
    warnings: tuple[str, ...] = ()
    check_not_foreign(path, raw[:32])
    with reading(path):
        if encoding := _marked_encoding(raw):
            text = raw.decode(encoding)
        else:
            try:
                text = raw.decode("utf-8")
            except UnicodeDecodeError:
                text = raw.decode(encoding := _code_page(raw), "replace")
                if re.search(r"[^\x00-\x7fµμ²³°]", text):
                    warnings = (
                        f"{path.name} does not state its encoding, and was read as {encoding}. "
                        "If names look wrong, save it as UTF-8.",
                    )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise damaged(path, "it holds bytes that are not text")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, warnings


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero halves of digits and Latin letters.
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    if declared := _DECLARED.match(raw):
        return declared[1].decode()
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # With a stray byte.
    # A few accents among numbers are too little for a detector. The micro sign is a surer clue.
    is_sparse = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    for encoding in _CODE_PAGES if is_sparse else ():
        if re.search(r"(?<![^\s(\[_])[µμ]m\b", sample.decode(encoding, "replace")):
            return encoding
    best = None if is_sparse else from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def parse_xml(raw: bytes, path: Path) -> Any:
    return xml_root(re.sub(r"^\s*<\?xml[^>]*>", "", decode(raw, path)[0]), path)


def xml_root(text: str, path: Path) -> Any:
    """Entities and deep nesting are refused."""
    depth = 0
    with reading(path):
        events = ElementTree.iterparse(StringIO(text), ("start", "end"))
        for event, _ in events:
            depth += 1 if event == "start" else -1
            check_limit(path, depth, MOST_NESTING, "levels of nesting")
        return events.root
