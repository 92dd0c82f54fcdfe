"""The rules of docs/architecture.md that CMake's include paths can't enforce alone."""

import re
from collections import Counter

import pytest
from conftest import ROOT

MAY_USE = {
    "data": set(),
    "models": {"data"},
    "r2b2": {"data", "models"},
    "attack": {"data", "models", "r2b2"},
    "defense": {"data", "models", "r2b2"},
    "tools": {"data", "models", "r2b2", "attack", "defense"},
}
#: The folders of tools/src. Each may use only those before it.
TOOLS_ORDER = "runs inputs diagnose evaluate play fit report api serve reproduce cli program train"
READS_BY_KEY = re.compile(
    r'\["[^"]*"](?! =)|(?<!settings)(\.|->)(at|value|contains|find)\("|\.items\(\)'
)


def sources(folder):
    return sorted((ROOT / folder).rglob("*.[ch]pp"))


def includes(source):
    return re.findall(r'^#include ["<](.*)[">]', source.read_text(), re.M)


def homes(header):
    """The folders that have a header of this name, each with its kind."""
    kinds = ("include", "internal", "src")
    return {(f, kind) for f in MAY_USE for kind in kinds if (ROOT / f / kind / header).is_file()}


@pytest.mark.parametrize("folder", MAY_USE)
def test_a_folder_includes_only_what_those_above_it_offer(folder):
    assert sources(folder)
    for source in sources(folder):
        for header in includes(source):
            found = homes(header)
            assert ".." not in header, source
            assert not found or any(
                owner == folder or (owner in MAY_USE[folder] and kind != "src")
                for owner, kind in found
            ), (source, header)


def test_the_folders_of_the_tools_depend_one_way():
    order = TOOLS_ORDER.split()
    assert sorted(order) == sorted(folder.name for folder in (ROOT / "tools/src").iterdir())
    for place, folder in enumerate(order):
        for source in sources(f"tools/src/{folder}"):
            used = {header.split("/")[0] for header in includes(source)}
            assert not used & set(order[place + 1 :]), source


def test_installed_headers_need_no_other_library():
    headers = [header for folder in MAY_USE for header in sources(f"{folder}/include")]
    assert headers
    for source in headers:
        for header in includes(source):
            is_standard = re.fullmatch(r"\w+", header)
            is_installed = any(kind == "include" for _, kind in homes(header))
            assert is_standard or is_installed or source.name == "torch_module.hpp", source


def test_few_files_of_the_tools_read_json_by_key():
    texts = {source.name: source.read_text() for source in sources("tools")}
    readers = {name for name, text in texts.items() if "Json" in text and READS_BY_KEY.search(text)}
    assert "evaluation_record.cpp" in readers and len(readers) <= 8, readers


def test_no_two_headers_define_one_type():
    """Headers of two src/ folders never meet in a compiler, but the linker would mix them up."""
    names = Counter(
        name
        for folder in MAY_USE
        for header in (ROOT / folder).rglob("*.hpp")
        for name in re.findall(r"^(?:class|struct) (\w+) [^;\n]*{", header.read_text(), re.M)
    )
    assert names["Classifier"] == 1
    assert [name for name, count in names.items() if count > 1] == []
