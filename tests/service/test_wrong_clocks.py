"""Times that leap far ahead, and numbers that look like dates, in rows and in parameters."""

import time
from pathlib import Path

import pytest

from tests.support.clocked_model import LATER, Clocked


def refusal(answer, code):
    assert (answer.status_code, answer.json().get("code")) == (422, code), answer.text
    return answer.json()["detail"]


@pytest.mark.parametrize("options", [{}, {"schema": "open"}, {"period": "1s"}])
def test_a_batch_with_a_wrong_clock_is_refused_unless_it_may_jump(service, name, options):
    model = Clocked(service, name, keep=400, **options)
    model.learn(range(10))
    assert "jump=true" in refusal(model.send(range(LATER, LATER + 401)), "time_leap")
    assert (model.n_rows(), model.n_rows(since=7)) == (10, 3)
    assert not model.learn(range(LATER, LATER + 401), jump=True)
    assert not model.learn(range(LATER + 401, LATER + 900))
    assert model.n_rows() == 910


@pytest.mark.parametrize(
    ("times", "is_refused"),
    [
        (range(502, 507), False),  # a leap of just 100 times keep
        (range(503, 508), True),
        (range(503, 507), False),  # one period stays
        (range(3, 3000, 3), False),  # far, but with no leap
        ([3, 4, *range(LATER, LATER + 5)], True),
        ([600 * n for n in range(1, 6)], True),
        (range(-LATER, -LATER + 9), False),  # late rows push nothing out
    ],
)
def test_only_a_long_leap_that_pushes_out_every_period_is_refused(service, name, times, is_refused):
    model = Clocked(service, name)
    model.learn(range(3))
    assert model.send(times).status_code == (422 if is_refused else 200)
    assert model.n_rows() == 3 + (0 if is_refused else len(times))


def test_a_wrong_clock_in_single_events_is_warned_of_and_then_stopped(service, name):
    model = Clocked(service, name)
    model.learn([0])
    for t in range(LATER, LATER + 4):
        assert f"since={LATER}" in model.learn([t])
    assert not model.learn([LATER])
    refusal(model.send([LATER + 4]), "time_leap")
    assert model.take_back(since=LATER).json()["rows_removed"] == 5
    assert not model.learn([1, 2])
    assert model.n_rows(window=2) == 2
    refusal(model.send(range(LATER, LATER + 5)), "time_leap")


def test_the_check_goes_by_the_periods_that_a_take_back_leaves(service, name):
    model = Clocked(service, name)
    model.learn(range(LATER, LATER + 3))
    model.take_back(since=LATER)
    model.learn(range(3))
    refusal(model.send(range(LATER, LATER + 5)), "time_leap")
    model.learn([LATER], jump=True)
    model.take_back(since=LATER)
    refusal(model.send(range(LATER, LATER + 5)), "time_leap")


def test_sparse_rows_a_stray_old_row_and_a_pause_stop_no_stream(service, name):
    sparse, stray = Clocked(service, name + "-sparse"), Clocked(service, name + "-stray")
    paused, now = Clocked(service, name + "-paused", "1s"), int(time.time())
    stray.learn([LATER])
    stray.learn([0])
    paused.learn([now - 50_000])
    for step in range(1, 8):
        sparse.learn([1000 * step + step**2])
        assert not stray.learn([LATER + 400 * step])
        assert not paused.learn([now + step])


def test_merged_state_with_a_wrong_clock_is_refused_too(service, name):
    model = Clocked(service, name)
    model.learn(range(3))
    wide, merged = Clocked(service, name + "-wide"), Clocked(service, name + "-merged", keep=1)
    wide.learn(range(LATER, LATER + 5))
    merged.learn([LATER, LATER + 1])  # its merged past would take in all that is older
    for other in wide, merged:
        assert "jump=true" in refusal(model.merge(other), "time_leap")
    assert model.n_rows(since=1) == 2
    assert model.merge(wide, jump=True).is_success
    assert model.n_rows() == 8
    restored = Clocked(service, name + "-restored")
    assert restored.merge(model, restore=True).is_success
    refusal(restored.send(range(2 * LATER, 2 * LATER + 5)), "time_leap")


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize(
    ("times", "date_format"),
    [
        ([20241231, 20250101, 20260101], "%Y%m%d"),
        ([202412, 202501, 202601], "%Y%m"),
        ([2024, 2025, 2026], "%Y"),
        ([202412312359, 202501010000, 202601010000], "%Y%m%d%H%M"),
    ],
)
def test_times_that_are_dates_in_digits_name_their_format(
    service, name, schema, times, date_format
):
    model = Clocked(service, name, "1d", schema=schema)
    assert f"date_format={date_format}." in refusal(model.send(times), "invalid_time")
    model.learn(times[:2], date_format=date_format)
    model.learn(times[2:])
    assert model.n_rows(since="2025-01-01", until="2025-01-02") == 1
    assert model.n_rows(since=times[1]) == 2


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_a_later_row_in_digits_does_not_land_in_1970(service, name, schema):
    model = Clocked(service, name, "1d", schema=schema)
    model.learn([LATER, "2026-01-01"])
    for times in [20260102], [2026], ["2026-01-03", 20260102]:
        refusal(model.send(times), "invalid_time")
    assert model.n_rows() == 2


def test_counters_and_seconds_from_zero_may_look_like_dates(service, name):
    years, seconds = Clocked(service, name + "-years"), Clocked(service, name, "1m")
    assert not years.learn([2024, 2025, 2026, 20260101], jump=True)
    assert years.n_rows(since=2026) == 2
    for t in 1900, 2040, 202601, 20260101:
        assert not seconds.learn([t], jump=True)
    assert seconds.n_rows(since=2040) == 3
    assert seconds.take_back(until=2040).json()["rows_removed"] == 1


def test_day_numbers_that_fall_into_one_period_get_a_warning(service, name):
    assert "1970" in Clocked(service, name, "1d").learn([46023, 46024, 46025])


def test_a_parameter_in_digits_is_refused_with_the_date_to_write(service, name):
    model = Clocked(service, name, "1d")
    model.learn(["2025-12", "2026-03", "Apr 2026", "2026-04-02 00:30:00 +0100 CET"])
    for digits, date in (20260401, "2026-04-01"), (202604, "2026-04-01"), (2026, "2026-01-01"):
        for parameter in "since", "until":
            query = {parameter: digits}
            asked = [model.ask(route, **query) for route in ("coefficients", "history", "state")]
            for answer in *asked, model.take_back(**query):
                assert f"{parameter}={date}." in refusal(answer, "invalid_time")
    assert model.n_rows(since=LATER) == 4
    assert model.n_rows(since="2026-04", until="2026-04-02T02:00[Europe/Oslo]") == 2
    assert model.n_rows(since="2026Q1") == 3


def test_a_model_of_release_2_keeps_its_times_in_1970_and_says_so(service, name):
    state = Path(__file__).parents[1] / "samples" / "dates-of-release-2" / "days-in-digits.state"
    model = Clocked(service, name, "1d")
    assert service.http.post(f"{model.url}/merge", content=state.read_bytes()).is_success
    assert "a new model with date_format=%Y%m%d" in model.learn([20260104])
    assert model.n_rows(until="1971-01-01") == 4
