"""Every generated file, by its path."""

from pathlib import Path

from cyclewalk.orchestrator.settings.groups import TYPED_FILE, typed_source
from manual import commands, fields, metrics, python

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- Generated from the code by `python -m manual`. Edit the code, not this page. -->"


def rendered() -> dict[Path, str]:
    pages = {
        "cli.md": commands.page(),
        "terms.md": python.terms_page(),
        "api.md": python.page(),
        "json.md": fields.page(),
        "metrics.md": metrics.page(),
    }
    texts = {DOCS / name: "\n\n".join([*filter(None, blocks), MARK]) + "\n" for name, blocks in pages.items()}
    return texts | {TYPED_FILE: typed_source()}
