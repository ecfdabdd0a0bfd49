"""The manual's examples run, and it names everything that is public."""

import re
from typing import get_args

import nbformat
import pytest
from nbclient import NotebookClient

import jaxcpd as cpd
from jaxcpd.cli import arguments, main
from jaxcpd.hints import ModelName
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text, names = page.read_text(), {"__name__": "__main__"}
    for code in re.findall(r"(?ms)^```python\n(.*?)^```", text):
        exec(compile(code, page.name, "exec", dont_inherit=True), names)
        printed = capsys.readouterr().out.splitlines()
        assert all(line in printed for line in re.findall(r"print\(.*\)  # (.*)", code)), printed
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_readmes_command_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    pattern = r"(?ms)^```console\n\$ jaxcpd (.*?)\n(.*?)^```"
    command, shown = re.search(pattern, PAGES[0].read_text()).groups()
    assert main(command.split()) == 0
    assert capsys.readouterr().out == shown


MODULES = cpd, cpd.models, cpd.stats, cpd.metrics, cpd.simulate, cpd.traced, cpd.variance
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]


@pytest.mark.parametrize("public", list(filter(callable, PUBLIC)), ids=lambda x: x.__name__)
def test_every_public_docstring_has_an_example_and_its_sections(public):
    assert ">>> " in public.__doc__
    if not isinstance(public, type):
        assert "Args:" in public.__doc__ and re.search("Returns:|Yields:", public.__doc__)


def test_an_editor_is_offered_every_model():
    assert set(get_args(ModelName)) == set(cpd.models.NAMED)


def test_every_public_name_and_flag_is_described():
    pages = "api.md", "reference/command.md"
    api, flags = ((ROOT / "docs" / name).read_text() for name in pages)
    for module in MODULES:
        assert [name for name in module.__all__ if not re.search(rf"`{name}\b", api)] == []
    every_flag = arguments.FLAGS
    assert [flag for flag in every_flag if f"--{flag}" not in flags] == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
@pytest.mark.slow
def test_notebooks_run(path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=240).execute()
    assert any(
        "text/html" in out.get("data", ()) for c in notebook.cells for out in c.get("outputs", ())
    )
