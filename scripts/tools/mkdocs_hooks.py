"""What MkDocs needs to build pages that are written to be read in a clone."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
_OUTSIDE = re.compile(r"\[([^\[\]]*)\]\(\.\./[^)]*\)")


def on_files(files: Files, config: Any) -> Files:
    """Add the README and the changelog, as if they lay in docs/."""
    for source, page in _PAGES.items():
        text = re.sub(r"\]\((?!http|#)", "](../", (ROOT / source).read_text("utf-8"))
        text = text.replace("](../docs/", "](").replace('src="docs/', 'src="')
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site does not hold the source, so a link into it becomes plain text."""
    return _OUTSIDE.sub(r"\1", markdown.replace("](../CHANGELOG.md", "](changelog.md"))
