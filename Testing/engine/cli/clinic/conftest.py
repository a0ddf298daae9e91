import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from liereg.cli import main
from Testing.engine.cli.clinic.exports import export


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: SimpleNamespace(status=main(list(map(str, words))), **capsys.readouterr()._asdict())


@pytest.fixture
def review(run):
    """Writes an export, and gives the JSON of its course."""
    folders = (Path(f"export-{number}") for number in range(99))

    def reviewed(*groups, options=()):
        done = run("course", export(next(folders), *groups), "--no-refine", "--json", "-q", *options)
        assert done.status == 0, done.err
        return json.loads(done.out)

    return reviewed
