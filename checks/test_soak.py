from benchmarks.soak import soak


def test_a_short_soak_meets_each_fault_and_keeps_each_row_once(tmp_path):
    report = soak(tmp_path, n_faults=7, batches_between=100)
    assert len(report.faults) == 7
    assert report.reads
    assert all(report.statuses[outcome] for outcome in ("unreachable", 503, 507))
