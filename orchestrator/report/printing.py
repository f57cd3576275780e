"""Writes a page as HTML, or as a PDF. A PDF is printed by a headless Chromium that is cut off from the network."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.orchestrator.destination import Destination

Images = Callable[[str], bytes]  # draws a page's figure as SVG, given its name

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
# The page loads nothing. These stop the browser's own requests: no host resolves, not even a proxy or a bare address.
_OFFLINE = (
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)
_PRINTING = ("--headless", "--disable-gpu", "--no-pdf-header-footer", "--generate-pdf-document-outline")
_MOST_SECONDS = 600


def page_destination(out: str | os.PathLike[str], overwrite: bool, sources: Iterable[str]) -> Destination:
    """Check, before any work is done, that a page can be written to `out`."""
    destination = Destination.checked(out, overwrite, sources)
    if _is_pdf(destination.path):
        _browser()
    elif destination.path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"End the report's name in .html or .pdf: {destination.shown} does not.")
    return destination


def write_page(html: str, path: Path) -> None:
    """Write a page to `path`, as a PDF if its name says so."""
    content = html.encode(errors="replace")
    path.write_bytes(_printed(content) if _is_pdf(path) else content)


def _is_pdf(path: Path) -> bool:
    return path.suffix.lower() == ".pdf"


def _browser() -> str:
    if program := next(filter(None, map(shutil.which, _BROWSERS)), None):
        return program
    raise InputError(
        f"A PDF is printed by Chromium, and none of these is on the path: {', '.join(_BROWSERS)}. Install one, or "
        "write an .html file and print that from any browser."
    )


def _printed(page: bytes) -> bytes:
    program = _browser()
    with tempfile.TemporaryDirectory(prefix="cyclewalk-print-", ignore_cleanup_errors=True) as folder:
        source, printed = Path(folder, "report.html"), Path(folder, "report.pdf")
        source.write_bytes(page)
        flags = [*_PRINTING, *_OFFLINE, f"--user-data-dir={Path(folder, 'profile')}", f"--print-to-pdf={printed}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")  # Chromium will not start as root without it
        try:
            process = subprocess.run([program, *flags, source.as_uri()], capture_output=True, timeout=_MOST_SECONDS)
            last_error = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            fault = f"it ended with code {process.returncode} and no PDF. {last_error[:300]}"
            if not process.returncode and printed.is_file() and (content := printed.read_bytes()).startswith(b"%PDF"):
                return content
        except subprocess.TimeoutExpired:
            fault = f"it took more than {_MOST_SECONDS} seconds."
        except OSError as error:
            fault = f"{error.strerror or error}."
    raise CyclewalkError(
        f"{program} could not print the report: {fault.strip()} Write an .html file, and print that from any browser."
    )
