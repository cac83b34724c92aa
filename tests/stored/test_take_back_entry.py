from app.models.writes.writer import digest
from sketchcore.stored.slice_snapshot import encode_take_back
from sketchcore.summaries.slices.index import EARLIEST, TakeBack


def test_a_take_back_has_the_fingerprint_that_release_2_stored_under_its_key():
    entry = encode_take_back(TakeBack("ab" * 16, EARLIEST, 19000, "cd" * 8))
    assert digest(entry).hex() == "b38da5a1c846aed3abb01dfe29120a0d"
