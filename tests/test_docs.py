"""The manual's examples run, and it names everything that is public."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

import jaxcpd as cpd
from jaxcpd.cli import arguments, main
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


def test_every_public_name_and_flag_is_described():
    api, flags = ((ROOT / "docs" / name).read_text() for name in ("api.md", "command-line.md"))
    for module in (cpd, cpd.models, cpd.stats, cpd.metrics, cpd.simulate, cpd.traced, cpd.variance):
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
