"""After a restore, `push` sends just what the backup lacks, or says that it cannot tell."""

import contextlib
import json
import shutil
import sqlite3
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ridgestream import Client
from tests.client.rows import NAMES, assert_fit, make_rows, write_csv

X, y = make_rows()
REFUSED, UNAVAILABLE, UNSURE = 1, 3, 4
NEW_FIELDS = ("stored_by", "started", "stray", "is_lost")


@pytest.fixture
def push(run, name):
    """`push(n)` writes the first n rows to a file, and pushes it in batches of about 50."""

    def invoke(stop, *flags, start=0, path="rows.csv", **expected):
        write_csv(path, X[start:stop], y[start:stop])
        usual = ("--target", "price", "--batch-bytes", 1500, "--retries", 0, "--json")
        return run("push", name, path, *usual, *flags, **expected)

    return invoke


@pytest.fixture
def holds(client, name):
    return lambda *rows: assert_fit(client.coefficients(name), X[np.r_[rows]], y[np.r_[rows]])


@pytest.fixture
def back_up(run, name, monkeypatch):
    listed = Client.models
    monkeypatch.setattr(Client, "models", lambda c: [m for m in listed(c) if m.name == name])
    return lambda directory="backup": run("backup", directory)


@pytest.fixture
def restore(run, client, name):
    def go(directory="backup"):
        client.delete(name)
        run("restore", directory)

    return go


@pytest.fixture
def elsewhere(service):
    """The flags for another URL of the service."""
    return "--url", service.url.replace("127.0.0.1", "localhost")


def as_release_2(what):
    """Take out of the backup or the journal what that release did not write."""
    if what == "backup":
        index = json.loads(Path("backup/backup.json").read_text())
        for field in ("undeclared", "generation", "take_backs"):
            del index["models"][0][field]
        Path("backup/backup.json").write_text(json.dumps(index))
        return
    with contextlib.closing(sqlite3.connect("state/ridgestream/pushes-1.sqlite")) as journal:
        paths = ", ".join(f"'$.{field}'" for field in NEW_FIELDS)
        journal.executescript(
            f"DROP TABLE batches; UPDATE pushes SET entry = json_remove(entry, {paths})"
        )


@pytest.mark.parametrize(("url", "after_backup"), [("the same", 160), ("another", 70)])
def test_a_grown_file_gives_what_the_backup_lacks(
    push, back_up, restore, holds, elsewhere, url, after_backup
):
    push(70)
    back_up()
    push(after_backup)
    restore()
    flags = elsewhere if url == "another" else ()
    counts = push(200, *flags).json
    assert (counts["rows_skipped"], counts["rows_accepted"], counts["warnings"]) == (70, 130, [])
    assert push(200, *flags).json["rows_accepted"] == 0
    holds(slice(200))


def test_older_and_newer_backups_in_any_order(push, back_up, restore, holds):
    for n in (30, 90):
        push(n)
        back_up(f"at-{n}")
    push(120)
    for n, grown in ((90, 130), (30, 140), (90, 150)):
        restore(f"at-{n}")
        assert push(grown).json["rows_skipped"] == n
        holds(slice(grown))
    back_up("of-restored")
    push(170)
    restore("of-restored")
    assert push(200).json["rows_skipped"] == 150
    holds(slice(200))


def test_files_from_before_during_and_after_the_backup(
    client, name, push, back_up, restore, holds, wire
):
    files = {"before": (0, 10), "during": (10, 180), "after": (180, 190)}
    client.add_rows(
        name, pd.DataFrame(X[190:], columns=NAMES).assign(price=y[190:]), target="price"
    )
    wire.plan = ["pass", "pass", "pass", back_up]
    for path, (start, stop) in files.items():
        push(stop, start=start, path=path)
    restore()
    counts = [push(stop, start=start, path=path).json for path, (start, stop) in files.items()]
    assert [c["rows_accepted"] > 0 for c in counts] == [False, True, True]
    assert [c["rows_skipped"] > 0 for c in counts] == [True, True, False]
    holds(slice(200))


@pytest.mark.parametrize("backup_has_it", [False, True])
def test_a_batch_in_doubt(push, back_up, restore, holds, wire, backup_has_it):
    push(40)
    back_up()
    wire.plan = ["lose"]
    push(200, code=UNAVAILABLE)
    if backup_has_it:
        back_up()
    restore()
    push(200, code=UNSURE if backup_has_it else 0)
    if not backup_has_it:
        holds(slice(200))


def test_the_store_is_lost_during_a_push(client, name, push, back_up, restore, holds, wire):
    push(40)
    back_up()
    wire.plan = ["pass", lambda: client.delete(name)]
    push(200, code=REFUSED)
    restore()
    assert push(200).json["rows_skipped"] == 40
    holds(slice(200))


@pytest.mark.parametrize("fate", ["deleted", "restored, and the answer lost"])
def test_a_batch_that_reached_the_new_model_counts_once(
    client, name, push, back_up, restore, holds, wire, monkeypatch, fate
):
    """It starts where the file used to end, and no batch of a push from the start does."""
    push(20)
    back_up()
    push(40)
    after = wire.after

    def restore_and_lose():
        restore()
        monkeypatch.setattr(
            wire, "after", lambda fault: after(fault is restore_and_lose and "lose")
        )

    wire.plan = [(lambda: client.delete(name)) if fate == "deleted" else restore_and_lose]
    push(200, code=REFUSED if fate == "deleted" else UNAVAILABLE)
    push(200, "--batch-bytes", 900)
    holds(slice(200))


def test_the_model_is_restored_during_a_push(push, back_up, restore, holds, wire):
    push(40)
    back_up()
    wire.plan = ["pass", restore]
    push(200, code=REFUSED)
    push(200, "--batch-bytes", 900, code=UNSURE)
    restore()
    push(200)
    holds(slice(200))


def test_a_push_that_failed_just_before_the_restore(run, client, name, push, back_up, holds, wire):
    push(40)
    back_up()
    client.delete(name)
    wire.plan = [lambda: wire.after("lose")]
    push(200, code=UNAVAILABLE)
    run("restore", "backup")
    push(200)
    holds(slice(200))


def test_a_file_that_changed_within_the_backups_rows(push, back_up, restore, holds):
    push(70)
    back_up()
    restore()
    assert "cannot unlearn" in push(200, start=1, code=UNSURE).stderr
    holds(slice(70))


@pytest.mark.parametrize(
    ("how", "url"),
    [
        ("backup of release 2", "the same"),
        ("merge", "another"),
        ("restore of a restore", "another"),
    ],
)
def test_it_stops_where_the_origin_is_unknown(
    client, name, push, back_up, restore, holds, elsewhere, url, how
):
    push(70)
    back_up()
    push(80)
    if how == "merge":
        client.delete(name)
        client.merge(name, next(Path("backup").glob("*.state")).read_bytes())
    elif how == "restore of a restore":
        restore()
        back_up()
        restore()
    else:
        as_release_2("backup")
        restore()
    flags = elsewhere if url == "another" else ()
    push(200, *flags, start=190, path="new.csv")
    assert "restored" in push(90, *flags, code=UNSURE).stderr
    push(90, *flags, start=70, path="rest.csv")
    holds(slice(90), slice(190, 200))


def test_a_backup_that_was_merged_into_new_rows(client, name, push, back_up, holds):
    push(70)
    back_up()
    push(80)
    client.delete(name)
    push(200, start=190, path="new.csv")
    client.merge(name, next(Path("backup").glob("*.state")).read_bytes())
    push(90, code=UNSURE)
    holds(slice(70), slice(190, 200))


@pytest.mark.parametrize("after_backup", [70, 80])
def test_a_journal_of_release_2(push, back_up, restore, holds, after_backup):
    push(70)
    back_up()
    push(after_backup)
    as_release_2("journal")
    restore()
    push(200, code=0 if after_backup == 70 else UNSURE)
    holds(slice(200 if after_backup == 70 else 70))


def test_batches_that_an_unknown_run_stored_are_not_taken_for_new(push, back_up, restore, holds):
    push(200)
    back_up()
    shutil.rmtree("state")
    push(200)
    restore()
    assert push(200).json["rows_accepted"] == 0
    holds(slice(200))


@pytest.mark.parametrize("restored", [False, True])
def test_one_file_goes_to_two_services(
    client, name, push, back_up, restore, holds, elsewhere, monkeypatch, restored
):
    """Here they are one after the other, and the second has rows that the journal does not know."""
    frame = pd.DataFrame(X[70:], columns=NAMES).assign(price=y[70:])
    tomorrow = time.time() + 86400
    monkeypatch.setattr(time, "time", lambda: tomorrow)  # but not for the service
    push(70, *elsewhere)
    client.delete(name)
    client.add_rows(name, frame, target="price")
    if restored:
        back_up()
        restore()
    push(70)
    holds(slice(200))


@pytest.mark.parametrize("when", ["before the backup", "after it", "after the restore"])
def test_rows_that_were_taken_back(run, client, name, back_up, restore, when):
    shops = np.where(np.arange(200) % 2, "odd", "even")
    pd.DataFrame(X, columns=NAMES).assign(price=y, shop=shops).to_csv("rows.csv", index=False)
    command = "push", name, "rows.csv", "--target=price", "--group=shop", "--batch-bytes=2000"
    run(*command)
    if when == "before the backup":
        client.take_back(name, group="odd")
    back_up()
    if when == "after it":
        client.take_back(name, group="odd")
    run(*command)
    restore()
    if when == "after the restore":
        client.take_back(name, group="odd")
    if when == "before the backup":
        run(*command, code=UNSURE)
        run(*command, "--taken-back=skip")
    run(*command)
    held = slice(None, None, 2 if when == "before the backup" else 1)
    assert_fit(client.coefficients(name), X[held], y[held])


@pytest.fixture
def copy_of_store(store, name):
    """Copy the model's keys. Returns the function that puts them back."""

    def copy():
        keys = {key: store.dump(key) for key in store.keys(f"*{{{name}}}*")}

        def put_back():
            store.delete(*store.keys(f"*{{{name}}}*"))
            for key, value in keys.items():
                store.restore(key, 0, value)

        return put_back

    return copy


def test_a_loss_is_not_hidden_by_later_rows(push, holds, copy_of_store):
    push(20)
    put_back = copy_of_store()
    push(40)
    put_back()
    push(200, start=150, path="other.csv")
    assert "has lost rows" in push(60, code=UNSURE).stderr
    holds(slice(20), slice(150, 200))


def test_a_loss_during_a_push_stops_it(push, wire, copy_of_store):
    push(5)
    wire.plan = ["pass", copy_of_store()]
    for _ in range(2):
        assert "has lost rows" in push(200, code=UNSURE).stderr
