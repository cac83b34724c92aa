"""A short, seeded part of the fuzzing run."""

from itertools import islice

from tests.io.fuzz import cases, check


def test_mutated_files_are_read_or_refused_and_nothing_else():
    accepted = [check(*case) for case in islice(cases(seed=0), 1000)]
    assert 100 < sum(accepted) < 900
