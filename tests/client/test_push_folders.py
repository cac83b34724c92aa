"""`push` of a folder, as Spark, DuckDB and pandas write a table."""

import bz2
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ridgestream.cli.folders import list_folder
from tests.client.rows import NAMES, assert_fit, make_rows

X, y = make_rows(12)
FRAME = pd.DataFrame(X, columns=NAMES).assign(price=y)
REFUSED, UNAVAILABLE, UNSURE = 1, 3, 4
WRITERS = {
    "parquet": lambda frame: frame.to_parquet(index=False),
    "csv": lambda frame: frame.to_csv(index=False, sep=";", decimal=",").encode(),
    "json.bz2": lambda f: bz2.compress(f.to_json(orient="records", lines=True).strip().encode()),
}


def write(path, content=b""):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    is_frame = isinstance(content, pd.DataFrame)
    Path(path).write_bytes(
        WRITERS[Path(path).name.partition(".")[2]](content) if is_frame else content
    )


@pytest.fixture
def push(run, name):
    flags = ("--target", "price", "--retries", 0, "--json")
    return lambda *arguments, **expected: run("push", name, *flags, *arguments, **expected)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_gives_its_rows_and_partitions(push, client, name, kind):
    for other in "_SUCCESS", "._SUCCESS.crc", "_metadata", ".hidden/part-0.csv", "t_$folder$":
        write(f"t/{other}", b"\0crc")
    write(f"t/shop=a%2Fb/year=1/part-0.{kind}", FRAME[:0])
    write("t/shop=a%2Fb/year=1/part-1.csv")
    write(f"t/shop=a%2Fb/year=1/part-2.{kind}", FRAME[:4])
    write(f"t/shop=a%2Fb/year=2.5/part-0.{kind}", FRAME[4:8])
    write(f"t/shop=z/year=1/part-0.{kind}", FRAME[8:])
    write(f"t/shop=__HIVE_DEFAULT_PARTITION__/year=1/part-0.{kind}", FRAME[:2])
    result = push("t", "--categorical", "shop").json
    assert (result["rows_accepted"], result["rows_dropped"]) == (12, 2)
    assert [warning[:14] for warning in result["warnings"]] == ["Dropped 2 rows"]
    fit, is_z = client.coefficients(name), np.arange(12) >= 8
    assert list(fit.features) == [*NAMES, "shop=a/b", "shop=z", "year"]
    assert_fit(fit, np.c_[X, ~is_z, is_z, np.repeat([1, 2.5, 1], 4)], y)
    assert push("t/shop=z").json["rows_skipped"] == 4


def test_an_open_model_of_what_pandas_wrote(push, client, name):
    frame = FRAME.assign(shop=["é 50%", "b=c", None] * 4)
    frame.to_parquet("t", partition_cols=["shop"])
    assert push("t", "--schema", "open").json["rows_accepted"] == 12
    client.add_rows(f"{name}-whole", frame, target="price", schema="open")
    expected = client.predict(f"{name}-whole", frame)
    assert client.predict(name, frame) == pytest.approx(expected)


def test_equal_files_all_count_once_however_often_it_is_run(push, client, name, wire):
    for path in "k=1/part-0.csv", "k=1/part-1.csv", "k=1/part-2.csv", "k=2/part-0.csv":
        write(f"t/{path}", FRAME[:3])
    wire.plan = ["pass", "lose"]
    assert "part-1.csv: stopped" in push("t", code=UNAVAILABLE).stderr
    resumed = push("t").json
    assert (resumed["rows_accepted"], resumed["warnings"]) == (6, [])
    write("t/k=0/part-0.csv", FRAME[3:])
    shutil.move("t", "moved")
    assert push("moved").json["rows_accepted"] == 9
    shutil.rmtree("state")
    assert push("moved").json["rows_accepted"] == 0
    rows = [0, 1, 2] * 4 + list(range(3, 12))
    assert_fit(client.coefficients(name), np.c_[X[rows], [1] * 9 + [2] * 3 + [0] * 9], y[rows])


def test_a_table_that_was_written_anew_is_not_counted_twice(push, client, name):
    write("t/k=1/part-old.parquet", FRAME[:4])
    push("t")
    shutil.rmtree("t")
    write("t/k=2/part-old.parquet", FRAME[4:8])  # a partition has expired, and another has come
    assert push("t").json["rows_accepted"] == 4
    for path in "t/part-new.parquet", "t/k=2/part-new.parquet":
        shutil.rmtree("t")
        write(path, FRAME[8:])
        assert "was pushed before and is gone" in push("t", code=UNSURE).stderr
    push("t", "--again")
    write("t/k=2/part-newer.parquet", FRAME[:1])
    assert push("t").json["rows_accepted"] == 1
    rows = [*range(12), 0]
    assert_fit(client.coefficients(name), np.c_[X[rows], [1] * 4 + [2] * 9], y[rows])


def test_files_named_one_by_one_get_a_warning(push, client, name):
    write("t/shop=north/part-0.parquet", FRAME[:6])
    write("t/shop=south/part-0.parquet", FRAME[6:])
    [warning] = push(*sorted(Path("t").glob("*/*"))).json["warnings"]
    assert "does not get the column 'shop'" in warning
    assert_fit(client.coefficients(name), X, y)
    push("t", code=UNSURE)


@pytest.mark.parametrize(
    ("mark", "rows", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "k=1", "Delta Lake"),
        ("metadata/v1.metadata.json", "data/k=1", "Iceberg"),
        (".hoodie/hoodie.properties", "k=1", "Hudi"),
    ],
)
def test_a_table_that_keeps_outdated_files_is_refused(push, mark, rows, kind):
    write(f"lake/t/{mark}", b"{}")
    write(f"lake/t/{rows}/part-0.parquet", FRAME)
    for path in "lake", "lake/t", f"lake/t/{rows}":
        assert kind in push(path, code=REFUSED).stderr
    assert kind in push(f"lake/t/{rows}/part-0.parquet").stderr


def test_the_order_and_what_is_left_out():
    paths = ["k=2/part.2.csv", "k=2/part.10.csv", "k=10/000000_0", "k=/0.part"]
    for path in *paths, "README.md", "_temporary/0/part-0.csv":
        write(f"t/{path}")
    folder = list_folder(Path("t"))
    assert [part.path for part in folder.parts] == [Path("t", path) for path in paths]
    assert "'_temporary'" in folder.warnings[0]
    assert "left out 'README.md'" in folder.warnings[1]


def test_a_folder_without_rows_or_with_a_loop_is_refused(push):
    write("t/_SUCCESS")
    assert "no files of rows" in push("t", code=REFUSED).stderr
    write("t/part-0.parquet", FRAME[:0])
    assert "empty" in push("t", code=REFUSED).stderr
    Path("t/loop").symlink_to(".")
    assert "link" in push("t", code=REFUSED).stderr
