"""The commands other than push, backup and restore."""

import contextlib
import csv
import io
import os
import pty
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from ridgestream.cli import main
from sketchcore.batch import SolveOptions
from sketchcore.options import ReadOptions
from tests.client.rows import NAMES, assert_fit, csv_text, make_rows, write_csv
from tests.support.service import COMMAND

X, y = make_rows()
EXPECTED = Ridge().fit(X, y)


@pytest.fixture
def fitted(client, name):
    client.add_rows(name, write_csv("rows.csv", X, y), target="price")
    return name


def test_help_and_version_import_nothing_heavy(run):
    program = """if True:
        import sys
        from ridgestream.cli import main
        for arguments in (["--help"], ["serve", "--help"], ["--version"]):
            main(arguments, standalone_mode=False)
        sys.exit(sorted({"numpy", "pydantic", "httpx", "rich", "app"} & set(sys.modules)) or None)
    """
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (shown.returncode, shown.stderr) == (0, "")
    assert version("ridgestream") in shown.stdout
    for command in main.list_commands(None):
        assert f"\n  {command} " in shown.stdout
        assert run(command, "--help").stdout.startswith("Usage:")


@pytest.mark.parametrize(
    ("command", "options"),
    [*((c, ReadOptions) for c in ("push", "predict", "solve")), ("solve", SolveOptions)],
)
def test_every_option_is_a_flag(command, options):
    flags = {flag for param in main.get_command(None, command).params for flag in param.opts}
    names = [field.alias or name for name, field in options.model_fields.items()]
    assert {f"--{name.replace('_', '-')}" for name in names} <= flags


def test_reader_flags_reach_the_service(run, client, name):
    text = csv_text(X, y, header="") + "1,-200,2,3\n"
    run("push", name, "--no-header", "--target", "-1", "--na-values", "-200", input=text)
    assert_fit(client.coefficients(name), X, y)


def test_create_list_show_and_delete(run, name):
    flags = ["--method=rfd", "--sketch-size=8", "--no-fit-intercept", "--target=price"]
    flags += ["--features", 'a,"b, c",kind', "--categorical", "kind=u,v"]
    created = run("create", name, *flags, "--json").json
    assert (created["sketch_size"], created["fit_intercept"]) == (8, False)
    assert created["features"] == ["a", "b, c", "kind"]
    assert created["settings"]["categorical"] == {"kind": ["u", "v"]}
    assert name in [model["name"] for model in run("models", "--json").json["models"]]
    assert [name, "rfd", "0"] in [line.split()[:3] for line in run("models").stdout.splitlines()]
    assert "sketch size  8" in run("models", name).stdout
    run("delete", name)
    assert name in run("models", name, code=1).stderr


def test_coefficients_for_people_and_programs(run, service, fitted):
    lines = [line.split() for line in run("coefficients", fitted).stdout.splitlines()]
    assert lines[0] == ["feature", "price"]
    assert lines[3] == ["b", f"{EXPECTED.coef_[1]:.6g}"]
    table = pd.read_csv(io.StringIO(run("coefficients", fitted, "--csv").stdout))
    assert_allclose(table.price, [EXPECTED.intercept_, *EXPECTED.coef_], rtol=1e-10)
    query = {"alpha": "auto", "standardize": True}
    answer = service.http.get(f"/v1/models/{fitted}/coefficients", params=query).json()
    assert run("coefficients", fitted, "--alpha=auto", "--standardize", "--json").json == answer


def test_a_wide_model_fits_on_a_screen(run, client, name):
    client.create(name, sketch_size=4)
    client.add_rows(name, sparse.eye_array(30, 16_384, k=9000), np.arange(30) ** 3)
    shown = run("coefficients", name)
    assert len(shown.stdout.splitlines()) < 70
    largest = np.abs(client.coefficients(name).coef).argmax()
    assert shown.stdout.splitlines()[2].startswith(f"x{largest} ")
    assert "the 50 largest of 16,384" in shown.stdout
    assert "Warning" in shown.stderr
    assert max(map(len, run("models", name).stdout.splitlines())) < 80
    assert len(run("coefficients", name, "--csv").stdout.splitlines()) == 16_386


def test_path(run, service, fitted):
    lines = run("path", fitted, "--alphas=0.1,1e4", "--top=1").stdout.splitlines()
    assert lines[0].endswith(" b")
    assert lines[1].startswith("0.1 *")
    assert lines[2].endswith(f"{Ridge(1e4).fit(X, y).coef_[1]:.6g}")
    assert (
        run("path", fitted, "--json").json == service.http.get(f"/v1/models/{fitted}/path").json()
    )


def test_predictions_stay_aligned_over_batches(run, fitted):
    text = csv_text(X[:120], y[:120]) + "1,,3,4\n" + csv_text(X[120:], y[120:], header="")
    expected = np.insert(EXPECTED.predict(X), 120, np.nan)
    run("predict", fitted, "--batch-bytes=2000", "-o", "out.csv", input=text)
    assert_allclose(pd.read_csv("out.csv").price, expected, rtol=1e-9)
    answer = run("predict", fitted, "--batch-bytes=2000", "--json", input=text).json
    assert_allclose(np.array(answer["predictions"], float), expected, rtol=1e-9)
    assert "No prediction for 1 row" in answer["warnings"][0]


def test_a_header_of_numbers_is_known_from_the_model(run, client, name, monkeypatch):
    frame = pd.DataFrame(np.c_[X, y], columns=["400", "500", "600", "700"])
    frame = frame[["600", "700", "400", "500"]]
    client.add_rows(name, frame[sorted(frame)][:50], target="700")
    frame[50:120].to_csv("second.csv", index=False)
    frame[120:].to_csv("third.csv", index=False)
    monkeypatch.setattr(client, "batch_bytes", 1000)
    run("push", name, "second.csv", "--batch-bytes=1000")
    client.add_rows(name, "third.csv")
    assert_fit(client.coefficients(name), X, y)
    from_command = run("predict", name, "third.csv", "--batch-bytes=1000", "--json").json
    for predictions in (from_command["predictions"], client.predict(name, "third.csv")):
        assert_allclose(predictions, EXPECTED.predict(X[120:]), rtol=1e-9)


def test_a_failed_prediction_leaves_the_output_file_as_it_was(run, fitted):
    Path("out.csv").write_text("earlier")
    text = csv_text(X, y) + "1,oops,3,4\n"
    failed = run("predict", fitted, "--batch-bytes=2000", "-o", "out.csv", input=text, code=1)
    assert "Line 202" in failed.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "rows.csv"]
    assert Path("out.csv").read_text() == "earlier"


def test_solve_here_and_on_the_service(run, service, dead_url, monkeypatch):
    monkeypatch.setenv("RIDGESTREAM_URL", dead_url)
    flags = [write_csv("rows.csv", X, y), "--target=price", "--solver=pcg", "--alphas=5,1"]
    here = run("solve", *flags, "--seed=1", "--json").json
    there = run("solve", *flags, "--seed=1", "--json", "--url", service.url).json
    assert here.keys() == there.keys()
    for answer in (here, there):
        assert_allclose(answer["coef"], EXPECTED.coef_, rtol=1e-5)
        assert answer["features"] == NAMES
    np.save("X.npy", X)
    np.save("y.npy", y)
    assert f"{EXPECTED.coef_[2]:.6g}" in run("solve", "X.npy", "y.npy").stdout


def test_export_and_merge(run, client, fitted):
    run("export", fitted, "a.state")
    assert run("export", fitted).stdout_bytes == Path("a.state").read_bytes()
    copy = f"{fitted}-copy"
    assert run("merge", copy, "a.state", "--json").json["rows_accepted"] == 200
    assert "--again" in run("merge", copy, input=Path("a.state").read_bytes()).stderr
    assert_fit(client.coefficients(copy), X, y)
    run("merge", copy, "a.state", "--again")
    assert client.model(copy).n_rows == 400


def test_names_stay_text(run, client, name):
    names = ["\x1b]0;t\x07a", "\x9b31m", "[bold]b[/bold]", "\u202ec", "=1+1", "x;@A1", "größe"]
    frame = pd.DataFrame(np.eye(8), columns=[*names, "-2+3"])
    frame.to_csv("rows.csv", index=False)
    client.add_rows(name, frame, target="-2+3")
    outputs = [
        run("coefficients", name),
        run("coefficients", name, "--json"),
        run("models", name),
        run("path", name, "--top=9"),
        run("solve", "rows.csv", "--target=missing", code=1),
        as_csv := run("coefficients", name, "--csv"),
        predicted := run("predict", name, "rows.csv"),
    ]
    for output in outputs:
        assert all(line.isprintable() for line in output.output.split("\n"))
    assert "[bold]b[/bold]" in outputs[0].stdout
    assert "größe" in outputs[0].stdout
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv.stdout))]
    assert cells[-3:] == ["'=1+1", "x;'@A1", "größe"]
    assert predicted.stdout.startswith("'-2+3\n")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("push {name} rows.csv absent.csv", 1, "absent.csv: No such file"),
        ("predict {name} .", 1, "Is a directory"),
        ("push {name} empty --target=price", 1, "empty"),
        ("push {name} rows.csv --target=prize", 1, "price"),
        ("push {name} rows.csv --delimiter=x", 1, "semicolon"),
        ("push {name} rows.csv --url={dead}", 3, "No answer from"),
        ("push {name} rows.csv --url=ftp://127.0.0.1", 1, "URL"),
        ("coefficients {name}", 1, "model"),
        ("coefficients {name} --alpha=much", 1, "auto"),
        ("coefficients {name} --csv --json", 2, "not both"),
        ("path {name} --alphas=1,x", 2, "numbers"),
        ("create {name} --alpha=nan", 1, "finite"),
        ("solve rows.csv --target=price --solver=direct --degree=2", 1, "cannot use degree"),
        ("predict {name} rows.csv -o absent/out.csv", 1, "out.csv: No such file"),
        ("merge {name} rows.csv", 1, "rows.csv: "),
        ("restore .", 1, "no finished backup"),
        ("psuh", 2, "No such command"),
    ],
)
def test_ordinary_mistakes_get_a_sentence(run, name, dead_url, arguments, code, message):
    write_csv("rows.csv", X, y)
    Path("empty").touch()
    failed = run(*arguments.format(name=name, dead=dead_url).split(), code=code)
    assert message in failed.stderr
    assert failed.stdout == ""


def test_a_reader_that_has_gone_ends_the_command_quietly(fitted):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with os.fdopen(write_end, "wb") as pipe:
        command = [COMMAND, "predict", fitted, "rows.csv"]
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_terminal_gets_a_progress_bar(name):
    path = write_csv("[red]\x1b[5m.csv", X, y)
    screen, terminal = pty.openpty()
    command = [COMMAND, "push", name, path, "--target=price"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's way to say that the other end is closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"100%" in shown
    assert rb"[red]\x1b[5m.csv" in shown
    assert b"\x1b[5m" not in shown
