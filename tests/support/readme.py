"""The README's examples, run as they are written against a given service."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.support.service import clean_environment

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


def run_examples(url, scripts, directory):
    """`scripts` holds the `python` and `ridgestream` to use."""
    environment = clean_environment(url=url) | {"no_proxy": "127.0.0.1"}
    environment["XDG_STATE_HOME"] = str(directory)
    environment["PATH"] = f"{scripts}{os.pathsep}{environment['PATH']}"

    def run(*command, text):
        script = text.replace("http://localhost:8000", url)
        done = subprocess.run(
            [*command, script], env=environment, cwd=directory, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    (session,) = blocks("console")
    for command, shown in re.findall(
        r"^\$ ((?:.*\\\n)*.*)\n((?:[^$].*\n)*)", session, re.MULTILINE
    ):
        printed, expected = json.loads(run("sh", "-c", text=command)), _abridged(shown)
        assert {name: printed[name] for name in expected} == expected

    outputs = [run("sh", "-ec", text=block) for block in blocks("sh") if "venv" not in block]
    outputs += [run("python", "-c", text=block) for block in blocks("python")]
    assert len(outputs) >= 2
    assert all(outputs)


def _abridged(shown):
    """The README rounds numbers, and ends a long answer with dots."""
    return json.loads(
        shown.replace(", ...}", "}"),
        parse_float=lambda text: pytest.approx(float(text), 1e-4, 1e-9),
    )
