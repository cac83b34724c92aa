"""The tutorial, run as it is written."""

import re
import sys
from pathlib import Path

import pytest

from tests.support.readme import TUTORIAL, run_examples


def test_the_tutorial_finds_what_it_says(service, tmp_path):
    printed = "".join(run_examples(service.url, Path(sys.executable).parent, tmp_path, TUTORIAL))
    per_km = list(map(float, re.findall(r"^km +(-?\d\S*)", printed, re.MULTILINE)))
    assert per_km == pytest.approx([4, 4, 0, 4], abs=0.2)  # recent, pooled, spoiled, mended
    assert re.findall(r"^(\S+\*\S+)", printed, re.MULTILINE)[0] == "at:hour*vehicle"
    assert 82 <= int(re.search(r"(\d+) of 100 deliveries", printed)[1]) <= 97
    plain, short_memory = map(float, re.findall(r"fit before it: (\S+)", printed))
    assert short_memory < 0.9 * plain
    assert "nearly all of the variance of column 'km'" in printed
