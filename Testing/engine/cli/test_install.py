"""The package works from a wheel and from a git URL, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (("init",), ("add", "."), ("commit", "-m", "Snapshot")):
        run(*git, *arguments)
    return f"git+{source.as_uri()}"


def modules(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.py")}


@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_installed_package_is_whole_and_runs(package, tmp_path):
    source, target, work = tmp_path / "source", tmp_path / "target", tmp_path / "work"
    shutil.copytree(ROOT / "LieRegistration", source / "LieRegistration", ignore=shutil.ignore_patterns("*.egg-info"))
    for name in ("pyproject.toml", "README.md", "LICENSE.txt", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(
        sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target, package(source)
    )

    work.mkdir()
    there = {"cwd": work, "env": {**os.environ, "PYTHONPATH": str(target)}}
    assert str(target) in run(sys.executable, "-c", "import liereg; print(liereg.__file__)", **there)
    assert modules(target / "liereg") == modules(ROOT / "LieRegistration" / "liereg")
    assert "register" in run(target / "bin" / "liereg", "--help", **there)
    if package is wheel:  # pip makes the same wheel of a git URL
        assert "good" in run(target / "bin" / "liereg", "demo", **there)
        assert len(list(work.glob("*.png"))) == 1


def test_import_alone_reaches_every_public_name():
    program = (
        "import liereg; liereg.couch.CouchShift, liereg.metrics.Product, liereg.io.volumes.read_scan; "
        "from liereg import *; print(sorted(set(liereg.__all__) - set(globals())))"
    )
    assert run(sys.executable, "-c", program, cwd=ROOT / "LieRegistration").strip() == "[]"
