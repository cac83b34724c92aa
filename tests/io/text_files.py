"""One small table, as people save it in delimited text."""

import bz2
import gzip
import lzma
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa

from sketchcore.io import Payload
from tests.io.reading import saved

CLEAN = "size,age,price\n1234.5,3,-10\n2.25,40,20\n7,5,30.5\n"
ROWS = [[1234.5, 3, -10], [2.25, 40, 20], [7, 5, 30.5]]
GERMAN = "size;age;price\n1.234,5;3;-10\n2,25;40;20\n7;5;30,5\n"

COMPRESSORS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "deflate": zlib.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}
FORMS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    **{name: compress(CLEAN.encode()) for name, compress in COMPRESSORS.items()},
    "gzip twice": Payload(gzip.compress(gzip.compress(CLEAN.encode())), None, "gzip"),
    "curl's label": Payload(CLEAN.encode(), "application/x-www-form-urlencoded"),
    "Windows's label": Payload(CLEAN.encode(), "application/vnd.ms-excel"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",", "  \t ").replace("\n", " \n  "),
    "blanks, decimal commas": GERMAN.replace(";", "  "),
    "german": GERMAN,
    "french": GERMAN.replace(".", "\u202f").replace("-", "\u2212"),
    "swiss": CLEAN.replace(",", ";").replace("1234", "1'234"),
    "accounts": CLEAN.replace("1234.5", '"$1,234.50"').replace("-10", "(10)"),
    "trailing minus": CLEAN.replace("-10", "10-"),
    "quoted": '"size", "age", "price"\n"1,234.5", "3", "-10"\n"2.25", "40", "20"\n7, 5, "30.5"',
    "sep line": "sep=;\n" + GERMAN,
    "title": "Prices, by size, 2024\nPrinted on:,2024\n\n" + CLEAN,
    "padded title": "price;;\n;;\n" + GERMAN,
    "groups above": "House,,Sale\n" + CLEAN,
    "units": CLEAN.replace("price\n", "price\nm²,(years),$\n"),
    "comments": "# exported\n" + CLEAN.replace("\n7", "\n# checked\n7"),
    "savetxt": saved(np.savetxt, ROWS, header="size age price"),
    "savetxt commas": saved(np.savetxt, ROWS, header="size,age,price", delimiter=","),
    "empty rows": "\n\n" + CLEAN.replace("\n2", "\n,,\n \n\n2") + ",,\n,\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.split()),
    "some rows end in a comma": CLEAN.replace("20\n", "20,\n"),
    "all rows end in a comma": CLEAN.replace("\n", ",\n").replace("price,", "price"),
    "untidy names": CLEAN.replace("size,age,price", " Size ,AGE\u00a0,Price "),
    "pandas index": pd.DataFrame(ROWS, columns=["size", "age", "price"]).to_csv(),
    "printed frame": pd.DataFrame(ROWS, columns=["size", "age", "price"]).to_string(),
    "index saved twice": "Unnamed: 0,size,age,price\n0,1234.5,3,-10\n1,2.25,40,20\n2,7,5,30.5",
    "write.table": '"size" "age" "price"\n"a" 1234.5 3 -10\n"b" 2.25 40 20\n"c" 7 5 30.5\n',
}
