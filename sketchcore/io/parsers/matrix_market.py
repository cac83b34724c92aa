"""Parse Matrix Market. A file holds one matrix, so X and y come as two files of a form."""

import io
import re

import scipy.io
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.table import Arrays
from sketchcore.io.text.numerals import PLAIN_NUMBER
from sketchcore.io.text.records import line_number

_HEADER = re.compile(
    rb"\s*+%%?MatrixMarket[ \t]++matrix[ \t]++(coordinate|array)"
    rb"[ \t]++(real|double|(?:unsigned-)?integer|pattern)"
    rb"[ \t]++(general|symmetric|skew-symmetric|hermitian)(?>\s*+%[^\n]*+)*+"
    rb"\s++([0-9]{1,18})[ \t]++([0-9]{1,18})(?:[ \t]++([0-9]{1,18}))?[ \t]*+\n",
    re.IGNORECASE,
)


def parse(data: bytes, context: Context) -> Arrays:
    """Return the matrix as X, dense or CSR."""
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
    header = _HEADER.match(data)
    if header is None or (header[1].lower() == b"array") != (header[6] is None):
        raise InputError(
            "The Matrix Market header cannot be read. It must describe a real, integer or pattern "
            "matrix, and be followed by the numbers of rows, columns and, if sparse, entries."
        )
    form, field, symmetry = (word.lower() for word in header.group(1, 2, 3))
    symmetry = symmetry.replace(b"hermitian", b"symmetric")  # the same for real numbers
    n_rows, n_columns = int(header[4]), int(header[5])
    context.check_shape(n_rows, n_columns)
    if not n_rows * n_columns or (symmetry != b"general" and n_rows != n_columns):
        raise InputError(f"A {symmetry.decode()} matrix cannot be {n_rows} x {n_columns}.")
    if form == b"array":
        context.check_bytes(8 * n_rows * n_columns, f"A matrix of {n_rows} x {n_columns}")
        triangle = n_rows * (n_rows + (1 if symmetry == b"symmetric" else -1)) // 2
        n_entries = n_rows * n_columns if symmetry == b"general" else triangle
    else:
        n_entries = int(header[6])
        context.check_bytes(8 * n_rows + 32 * n_entries, "The sparse matrix")
    _check_entries(data, header.end(), form, field, n_entries)
    # Line for line as it came, but with integers read as reals, which cannot overflow.
    field = b"pattern" if field == b"pattern" else b"real"
    banner = b"%%%%MatrixMarket matrix %b %b %b\n" % (form, field, symmetry)
    comments = b"%\n" * (line_number(data, header.start(4)) - 2)
    text = banner + comments + data[header.start(4) :].replace(b"+", b"")
    try:
        matrix = scipy.io.mmread(io.BytesIO(text), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise InputError(f"The Matrix Market file is not valid. {error!s:.200}") from None
    return Arrays(matrix.tocsr() if sparse.issparse(matrix) else matrix)


def _check_entries(data: bytes, start: int, form: bytes, field: bytes, n_entries: int) -> None:
    """Refuse a line that is not an entry. scipy would silently read 1,5 as 1."""
    words = [rb"[0-9]{1,18}+"] * (2 if form == b"coordinate" else 0)
    words += [] if field == b"pattern" and words else [PLAIN_NUMBER]
    entry = rb"\s*+%b[ \t]*+\n" % rb"[ \t]++".join(words)
    most = min(n_entries, len(data))  # a pattern cannot count much further
    sound = re.compile(rb"(?>%b){0,%d}+\s*+" % (entry, most)).match(data, start)
    end = sound.end() if sound else start
    if end < len(data):
        line = data[end : end + 80].partition(b"\n")[0].decode(errors="replace")
        raise InputError(
            f"Line {line_number(data, end)} is {quote(line)}, but the header declares {n_entries} "
            f"entries of {len(words)} finite numbers each. Correct the line or the header."
        )
    if not re.compile(rb"(?>\s*+[^\n]++){%d}+" % most).match(data, start):
        raise InputError(f"The file ends before its {n_entries} entries do. Send all of it.")
