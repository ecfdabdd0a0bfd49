"""For MkDocs: the README is the site's first page, and files outside `docs` are copied in."""

import re
from pathlib import Path
from typing import Any

from griffe import Extension, Object
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for path in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("examples/*.csv")]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(notebooks|examples)/", r"](\1/", markdown)


class PlainDocstrings(Extension):
    """The docstrings end with a bare doctest, which Markdown would take for a quotation."""

    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring is not None:
            text, prompt, example = obj.docstring.value.partition(">>> ")
            if prompt:
                obj.docstring.value = f"{text}```pycon\n{prompt}{example}\n```"
