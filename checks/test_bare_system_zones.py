"""Time zones on a system that has none of its own, as a slim image may."""

import os
import subprocess
import sys


def test_zones_need_no_files_of_the_system(tmp_path):
    code = """
import pyarrow as pa
from sketchcore.dates import DateStyle, parse_date
from sketchcore.dates.arrow import iso_texts
from sketchcore.features import describe_columns
print(*iso_texts(pa.array([0], pa.timestamp("s", "US/Eastern"))))
print(parse_date("1969-12-31 19:00 US/Eastern", DateStyle()).seconds)
"""
    bare = os.environ | {"PYTHONTZPATH": "", "TZDIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=bare, text=True)
    assert printed.splitlines() == ["1969-12-31 19:00:00-0500", "0.0"]
