"""Helpers that write and read CSV files and report pages, and names that are awkward to print in them."""

import csv
import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

from tests.shared_data import unavailable

UNITS = 120
DEM, REP = "<script>document.title='run'</script>", "<img src=x id=planted> $\\bad{$ & 東京"
REGION = '</pre><b id="planted">'
FORMULAS = ["=1+1", "+SUM(A1:A2)", "-2+3", "@NOW()", '=HYPERLINK("x","y")', "\uff1d1+1"]
AWKWARD_IDS = [*FORMULAS, "a,b", 'say "hi"', "x;=1+1", "007", "-5", "Ñandú"]


def write_rows(path, rows, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def copy_with_progress(run, target, change):
    """A copy of a store whose progress record has been through `change`."""
    shutil.copytree(run.path, target)
    (path,) = target.glob("journal/sessions/*.progress.json")
    document = json.loads(path.read_text())
    change(document["value"])
    path.write_text(json.dumps(document))
    return target


def quantities(findings):
    return {one["name"]: one for one in findings["quantities"]}


class Page(HTMLParser):
    """Each element's tag, attributes and text."""

    def __init__(self, text):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.elements.append(element := {"tag": tag, "text": "", **dict(attributes)})
        if tag not in ("img", "meta", "link", "br"):
            self._open.append(element)

    def handle_endtag(self, tag):
        assert self._open.pop()["tag"] == tag

    def handle_data(self, data):
        for element in self._open:
            element["text"] += data

    def all(self, **wanted):
        return [element for element in self.elements if wanted.items() <= element.items()]

    def text(self, **wanted):
        return self.all(**wanted)[0]["text"]


def in_chromium(path: Path):
    """The document as the browser holds it, after any script has run."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or unavailable("needs chromium")
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
        --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom""".split()  # noqa: SIM905
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path.with_suffix('.profile')}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run([program, *flags, path.as_uri()], capture_output=True, encoding="utf-8", timeout=180)
    assert done.returncode == 0, done.stderr
    return Page(done.stdout)
