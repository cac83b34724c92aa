"""Detect a batch's format and call its parser. Content wins over a label, which is often wrong."""

import codecs
import re
from collections.abc import Callable
from functools import cache, lru_cache
from importlib import import_module

from sketchcore.errors import FormatError, InputError
from sketchcore.io.constants import with_constants
from sketchcore.io.context import Context
from sketchcore.io.payload import Payload, decompress
from sketchcore.io.table import Source
from sketchcore.io.text.charsets import is_binary, to_utf8

# A format is a module of this package with a function `parse`. It is imported on first use.
_PARSERS = "sketchcore.io.parsers"
_FORMATS = {
    "application/json": "json",
    "application/x-ndjson": "json",
    "text/csv": "delimited",
    "text/tab-separated-values": "delimited",
    "application/x-npz": "npz",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.apache.arrow.file": "arrow",
    "application/vnd.apache.parquet": "parquet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "workbook",
    "text/x-svmlight": "svmlight",
    "text/x-matrix-market": "matrix_market",
    "multipart/form-data": "form",
}
MEDIA_TYPES: tuple[str, ...] = tuple(_FORMATS)

_MAGIC = {
    b"\x93NUMPY": "npz",
    b"ARROW1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"PAR1\x15": "parquet",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_WORKBOOK = b"xl/workbook.", b"application/vnd.oasis.opendocument.spreadsheet"
_FOREIGN = {
    b"%PDF-": "a PDF",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_SUPPORTED = "Send JSON, NDJSON, CSV, xlsx, npz, Arrow, Parquet, svmlight or Matrix Market."
# Labels that say little: what curl, browsers and other spellings give to files that we read.
_VAGUE = re.compile(
    r"|\*/\*|text/(?!html|xml).*|.*(octet-stream|urlencoded|json|csv|tsv|zip|excel|spreadsheet"
    r"|parquet|arrow|feather|np[yz]|numpy|svm|matrix-?market|mtx|bz2|x-xz|zstd|lz4|zlib|deflate).*"
)
_JSON = re.compile(rb'\s*+(?:\{|\[\s*+(?:[\[{\]"]|[-0-9.eE+,\s]*+(?:\]\s*+(?:\[|\Z)|\Z)))')
_MATRIX_MARKET = re.compile(rb"\s{0,50}%%?MatrixMarket", re.IGNORECASE)
_MARKUP = re.compile(rb"\s*+<(\?xml|!doctype|html|table)", re.IGNORECASE)
_SVMLIGHT = re.compile(
    rb"(?>\s*+(?:#[^\r\n]*+|[-+.0-9eE,]++[ \t]*+[\r\n]))*+"  # comments, and rows of zeros
    rb"\s*+(?:[-+.0-9eE,]++[ \t]++)?(?:qid:[0-9]++[ \t]++)?-?[0-9]++:[^\s:,;]++(?=\s|\Z)"
    rb"(?![ \t]++[^\s:#]++(?:\s|\Z))"  # a time of day is followed by a plain cell
)
_PASTED = re.compile(rb"```\w*+[ \t]*+(?=[\r\n])|//[^\r\n]*+(?=\s++[\[{])")
_CHARSET = re.compile(r'charset="?([\w.:-]{1,40})', re.IGNORECASE)


def parse(payload: Payload, context: Context) -> Source:
    """Decompress and parse a batch. Raises `FormatError` if its format is not one of ours."""
    source = parse_file(payload, context)
    return with_constants(source, context) if context.options.constant else source


def parse_file(payload: Payload, context: Context) -> Source:
    """Return what a file holds, without the columns that the option `constant` adds."""
    data = decompress(payload, context.limits)
    if payload.content_type == "application/json" and data[:2] in (b'{"', b"[{") and data.isascii():
        context.content_type = payload.content_type
        return _parser("json")(data, context)  # as below, but sooner, for one-row requests
    media_type, declared = _label(payload.content_type)
    name = binary_format(data)
    if name is None:
        if not data:
            raise InputError("The batch is empty. Send at least one row.")
        if declared is None and not _VAGUE.fullmatch(media_type):
            raise FormatError(f"Content-Type {media_type!r:.80} is not supported. {_SUPPORTED}")
        if declared in ("npz", "arrow", "parquet", "workbook"):
            raise InputError(
                f"The batch is labelled {media_type} but does not begin like such a file. "
                "Send the whole file unchanged (with curl: --data-binary)."
            )
        name = "form" if declared == "form" else None
    if name is None:
        charset = _CHARSET.search(payload.content_type or "")
        data, context.encoding = to_utf8(data, charset[1] if charset else None, context)
        data = _unwrapped(data)
        name = text_format(data, declared)
    context.content_type = payload.content_type
    return _parser(name)(data, context)


def binary_format(data: bytes) -> str | None:
    """Return the name of the binary format that the data begins like, or None."""
    if data.startswith(_ZIP):
        return "workbook" if _is_workbook(data) else "npz"
    if data.startswith(tuple(_MAGIC)):
        return next(name for magic, name in _MAGIC.items() if data.startswith(magic))
    if data.startswith(tuple(_FOREIGN)):
        kind = next(kind for magic, kind in _FOREIGN.items() if data.startswith(magic))
        raise FormatError(f"The batch is {kind}, which is not supported. {_SUPPORTED}")
    return None


def _unwrapped(text: bytes) -> bytes:
    """Return the text without a code fence or comment that came along when it was copied."""
    top = _PASTED.match(text)
    return text if top is None else text[top.end() :].rstrip().removesuffix(b"```")


def _is_workbook(data: bytes) -> bool:
    """Return whether a zip file is a workbook. Only its ends, with the names, are searched."""
    ends = data[:1024] + data[-(2**20) :]
    return b".npy" not in data[:64] and any(name in ends for name in _WORKBOOK)


def text_format(text: bytes, declared: str | None = None) -> str:
    """Return the name of the format of UTF-8 text, or of its start."""
    text = text.removeprefix(codecs.BOM_UTF8)
    if declared == "json" or _JSON.match(text):
        return "json"
    if _MATRIX_MARKET.match(text):
        return "matrix_market"
    if declared in ("svmlight", "matrix_market"):
        return declared
    if is_binary(text) or _MARKUP.match(text):
        raise FormatError(f"The batch is in no format that can be read. {_SUPPORTED}")
    return "svmlight" if _SVMLIGHT.match(text[: 2**16]) else "delimited"


@lru_cache(maxsize=64)
def _label(content_type: str | None) -> tuple[str, str | None]:
    media_type = (content_type or "").partition(";")[0].strip().lower()[:200]
    return media_type, _FORMATS.get(media_type)


@cache
def _parser(name: str) -> Callable[[bytes, Context], Source]:
    parser: Callable[[bytes, Context], Source] = import_module(f"{_PARSERS}.{name}").parse
    return parser
