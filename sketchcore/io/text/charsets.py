"""Detect the character set of a text, and convert it to UTF-8."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import name_key, quote
from sketchcore.options import charset

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZEROS = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "mac-roman", "cp850", "cp1253", "cp1254", "cp1255"),
    *("cp1256", "cp1257", "iso8859-2", "koi8-r", "cp932", "gb18030", "cp949", "cp950"),
)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\f\x1b\x1e"))
_ESCAPED_AS_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][\x40-\xff ]{0,60}+")
_ODD_IN_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][\x80-\xb3\xb5\xb6\xb8-\xbf][a-z]|\ufffd")


def wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the byte-order mark or the zero bytes show it, else None."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    sample = start[:256]
    if b"\0" not in sample or len(sample) < 4:
        return None
    zeros = "".join("0x"[2 * sample[at::4].count(0) <= len(sample[at::4])] for at in range(4))
    return _ZEROS.get(zeros)


def to_utf8(data: bytes, declared: str | None, context: Context) -> tuple[bytes, str | None]:
    """Return the text as UTF-8 without a byte-order mark, and its legacy code page if any."""
    given = context.options.encoding
    if given is None and data.isascii() and b"\0" not in data[:256]:
        return data, None
    if wide := wide_encoding(data):
        return _recode(data, wide, context), None
    if data.startswith(codecs.BOM_UTF8) or given in ("utf-8", "utf-8-sig"):
        return _recode(data, "utf-8", context), None
    if given is None and (is_binary(data) or _decodes(data, "utf-8")):
        return data, None
    if given is None and (mended := _mend_utf8(data)) is not None:
        context.check_bytes(len(mended), "The batch, as UTF-8,")
        return mended, None
    encoding = given or _code_page(data, declared, context)
    return _recode(data, encoding, context), encoding


def is_binary(data: bytes) -> bool:
    """Return whether the start has too many control characters to be text."""
    start = data[:4096]
    controls = len(start) - len(start.translate(None, _CONTROLS))
    return controls > 1 + len(start) // 25


def encoding_warning(encoding: str, names: Iterable[str]) -> list[str]:
    """Return a warning if a guessed code page shapes a name. It cannot change a number."""
    name = next((name for name in names if not name.isascii()), None)
    if name is None:
        return []
    return [
        f"The text is not UTF-8 and was read as {encoding}, which gives names such as "
        f"{quote(name)}. If that is wrong, set encoding."
    ]


def _recode(data: bytes, encoding: str, context: Context) -> bytes:
    try:
        text = data.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding}. Save the file as UTF-8, or set encoding."
        ) from None
    context.check_bytes(len(text), "The batch, as UTF-8,")
    return text


def _mend_utf8(data: bytes) -> bytes | None:
    """Repair UTF-8 in which a few letters are in cp1252. Returns None for other text."""
    valid = data.decode(errors="ignore")
    n_foreign = len(valid) - len(valid.encode("ascii", "ignore"))
    if n_foreign < len(data) - len(valid.encode()):
        return None
    return data.decode(errors="surrogateescape").translate(_ESCAPED_AS_CP1252).encode()


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes, declared: str | None, context: Context) -> str:
    earlier = context.earlier
    known = []
    with suppress(ValueError):
        known += [charset(declared)] if declared else []
    known += [earlier.encoding] if earlier and earlier.encoding else []
    known += _spelling_names(data, context)
    for encoding in known:
        if not encoding.startswith("utf") and _decodes(data, encoding):
            return encoding
    words = islice(_FOREIGN_WORD.finditer(data), 500)
    guess = _guess(b" ".join(data[max(word.start() - 1, 0) : word.end()] for word in words))
    return guess if _decodes(data, guess) else "iso8859-1"


def _spelling_names(data: bytes, context: Context) -> list[str]:
    """Return the code pages in which the start of the text has most of the expected names."""
    levels = context.earlier.levels.values() if context.earlier else ()
    expected = chain(context.mentioned(), *levels)
    names = [name_key(name) for name in expected if not name.isascii()][:50]
    starts = {page: data[: 2**16].decode(page, "replace").casefold() for page in _CODE_PAGES}
    hits = {page: sum(name in start for name in names) for page, start in starts.items()}
    return [page for page in _CODE_PAGES if 0 < hits[page] == max(hits.values())]


def _guess(words: bytes) -> str:
    """Guess a code page. Statistics fail on a few accents, so cp1252 wins unless it looks odd."""
    if not _ODD_IN_WESTERN.search(words.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=[p.replace("-", "_") for p in _CODE_PAGES]).best()
    return charset(best.encoding) if best else "cp1252"
