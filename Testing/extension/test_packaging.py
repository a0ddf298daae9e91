import ast
import json
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import cmake
from PIL import Image

from Testing.host.application import MODULE_FOLDER

ROOT = MODULE_FOLDER.parent
ENTRY = json.loads((ROOT / "LieRegistration.json").read_text())
METADATA = dict(re.findall(r'set\(EXTENSION_(\w+) "([^"]+)"\)', (ROOT / "CMakeLists.txt").read_text()))


def run(program, *arguments):
    ended = subprocess.run([Path(cmake.CMAKE_BIN_DIR) / program, *arguments], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def shipped(folder):
    return {path.relative_to(folder) for suffix in ("py", "ui", "png", "nrrd") for path in folder.rglob(f"*.{suffix}")}


def test_the_files_that_cmake_lists_are_complete_and_pass_the_self_test(tmp_path):
    stand_in = ROOT / "Testing" / "host" / "cmake"
    run("cmake", "-S", ROOT, "-B", tmp_path, f"-DSlicer_DIR={stand_in}", f"-DHOST_PYTHON={sys.executable}")
    assert shipped(tmp_path / "modules") == shipped(MODULE_FOLDER), "update LieRegistration/CMakeLists.txt"
    output = run("ctest", "--test-dir", tmp_path, "--output-on-failure")
    assert re.search(r"py_LieRegistration \.* +Passed", output)
    assert re.search(r"ModuleGenericTest \.* +Passed", output)


def test_dragging_the_folder_onto_slicer_finds_the_module():
    (entry_file,) = MODULE_FOLDER.glob("*.py")
    classes = [node for node in ast.parse(entry_file.read_text("ascii")).body if isinstance(node, ast.ClassDef)]
    bases = {node.name: ast.unparse(node.bases[0]) for node in classes}
    assert bases == {
        f"LieRegistration{kind}": f"ScriptedLoadableModule{kind}" for kind in ("", "Widget", "Logic", "Test")
    }
    assert not (MODULE_FOLDER / "__init__.py").exists()


def test_the_index_entry_keeps_the_rules_of_the_index():
    kinds = dict.fromkeys(("$schema", "category", "scm_url", "scm_revision", "build_subdirectory"), str)
    assert {key: type(value) for key, value in ENTRY.items()} == kinds | {"build_dependencies": list, "tier": int}
    assert ENTRY["$schema"].endswith("-v1.0.2.json#")
    assert ENTRY["category"] in ("Registration", "Radiotherapy")
    assert 1 <= ENTRY["tier"] <= 5
    address = urlsplit(ENTRY["scm_url"])
    assert address.scheme == "https" and Path(address.path).name.startswith("Slicer")
    assert "\nproject(LieRegistration)\n" in (ROOT / "CMakeLists.txt").read_text()
    assert (ROOT / "LICENSE.txt").is_file()


def test_the_addresses_name_one_repository_and_pictures_that_it_holds():
    assert ENTRY["scm_url"] == METADATA["HOMEPAGE"] + ".git"
    prefix = f"https://raw.githubusercontent.com{urlsplit(METADATA['HOMEPAGE']).path}/{ENTRY['scm_revision']}/"
    for address in (METADATA["ICONURL"], *METADATA["SCREENSHOTURLS"].split()):
        assert address.startswith(prefix)
        with Image.open(ROOT / address.removeprefix(prefix)) as picture:
            assert picture.format == "PNG"
