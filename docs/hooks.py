"""For MkDocs: the README is the site's first page, and files outside `docs` are copied in."""

import re
from pathlib import Path
from typing import Any

from griffe import Extension, Object
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
SHARED_ENTRY = re.compile(r"(?m)^    \w+(, \w+)+:")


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
    """Adapt the docstrings, which are written for `help`, to Markdown."""

    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text, prompt, example = obj.docstring.value.partition(">>> ")
        # In "n, p: The rows and columns.", a plain space would make the second name a type.
        text = SHARED_ENTRY.sub(lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"), text)
        obj.docstring.value = f"{text}```pycon\n{prompt}{example}\n```" if prompt else text
