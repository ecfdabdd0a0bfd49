import ast
import os
import re
import shutil
import subprocess
import sys

import pytest

import jaxcpd as cpd
from tests.support import ROOT, run_python

# A module may import from its own folder and from the rows below it.
LAYERS = [
    {"__init__", "__main__"},
    {"cli", "sklearn"},
    {"files", "studies", "monitoring"},
    {"traced"},
    {"simulate", "metrics", "variance", "methods"},
    {"models", "plot"},
    {"wide", "gradients"},
    {"decomposition"},
    {"inference"},
    {"features"},
    {"noise"},
    {"costs"},
    {"search", "solvers"},
    {"stats", "result"},
    {"inputs"},
    {"runtime"},
    {"hints"},
    {"arrays", "messages"},
]
SOURCES = {
    path.relative_to(ROOT / "jaxcpd").with_suffix("").parts: ast.parse(path.read_text())
    for path in (ROOT / "jaxcpd").rglob("*.py")
}


def imports(tree):
    """What a module takes from the package, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxcpd"):
            yield from ((*node.module.split(".")[1:], alias.name) for alias in node.names)


def test_imports_point_down():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names}
    for path, tree in SOURCES.items():
        for used in imports(tree):
            assert used[0] == path[0] or depth[used[0]] > depth[path[0]], (path, used)


def test_a_method_keeps_its_folder_to_itself():
    folders = {path[1] for path in SOURCES if path[0] == "methods" and len(path) > 2}
    assert folders == {"batch", "binseg", "detect", "esac", "mxpbf", "pelt", "regression"}
    for path, tree in SOURCES.items():
        if path[0] == "methods" and path[1] in folders - {"batch", "detect"}:
            assert {used[1] for used in imports(tree) if used[0] == "methods"} & folders <= {
                path[1]
            }


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_runs_when_installed_elsewhere(source, tmp_path):
    def run(*command):
        subprocess.run(command, cwd=copy, check=True, capture_output=True)

    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT / "jaxcpd", copy / "jaxcpd")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel")
        package = next((copy / "dist").glob("*.whl"))
    else:
        run("git", "init")
        run("git", "add", ".")
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m.")
        package = f"git+{copy.as_uri()}"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    code = "import jaxcpd; print(jaxcpd.__file__, jaxcpd.esac([0] * 9 + [1] * 9).change_points)"
    printed = run_python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert printed.split() == [str(site / "jaxcpd" / "__init__.py"), "[9]"]
    assert (site / "bin" / "jaxcpd").exists()


def test_the_public_names_are_those_of_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text().partition("## `Result.details`")[0]
    public = set(cpd.__all__)
    for module in (cpd.metrics, cpd.models, cpd.simulate, cpd.stats, cpd.traced, cpd.variance):
        public |= set(module.__all__)
    assert set(re.findall(r"`(\w+)`", page)) - {"jit", "vmap", "sklearn"} == public
