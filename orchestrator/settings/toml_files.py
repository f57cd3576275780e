"""Read settings from a TOML file, and copy inputs from a bucket so that the readers see ordinary files."""

import atexit
import os
import posixpath
import re
import shutil
import tempfile
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from cyclewalk.chain_actor.store.reader import open_files
from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.inputs.files import decode, read_bytes
from cyclewalk.orchestrator.inputs.settings import MAX_CONFIG_BYTES
from cyclewalk.orchestrator.settings import julia
from cyclewalk.orchestrator.settings.groups import all_settings
from cyclewalk.orchestrator.settings.validation import plain_key, refuse_unknown

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
# A key such as a.b.c with over 64 parts. The parser's time and memory grow with the square of its length.
_LONG_DOTTED_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){64}""")
_WINDOWS_PATH = re.compile(r"""=\s*"[^"\n]*\\""")
# These settings name either a file or a node column.
_FILE_OR_COLUMN = ("plan", "like", "reference_plan", "towns", "communities", "cores", "incumbents")


def read_settings(
    source: str, flags: Mapping[str, Any], notes: list[str], command_keys: Collection[str] = ()
) -> dict[str, Any]:
    """Read the file's flat settings and its `graph`, with paths made relative to the working directory.

    `command_keys` are the keys that the file may have besides a run's. Remarks are appended to `notes`.
    """
    path = Path(local_copy(source))
    document = read_toml(path, notes)
    if julia.is_julia(document):
        return julia.translate(document, path, flags, notes)
    values = with_plain_keys(document, str(path))
    if "variant" in values:
        raise InputError(f"{path} has [[variant]] tables, so it is a study. Run it with 'cyclewalk study'.")
    if not command_keys and values.keys() & {"goal", "minimize", "maximize"}:
        raise InputError(f"{path} has goals, so it is a search. Run it with 'cyclewalk search'.")
    refuse_unknown(values, [*all_settings(), *command_keys, "graph"], f" in {path}")
    if not isinstance(values.get("graph"), str):
        raise InputError(f'{path} must name the graph\'s file, in a line such as graph = "state.json".')
    return with_paths_from(source, values)


def with_plain_keys(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return the table with its keys spelled by `plain_key`. `place` names the table in an error."""
    values: dict[str, Any] = {}
    for written, value in table.items():
        key = plain_key(written)
        if key in values:
            raise InputError(f"{place} sets {key!r} twice, in different spellings.")
        values[key] = value
    return values


def with_paths_from(source: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Make the paths among `values`, which are relative to the file `source`, relative to the working directory."""

    def resolved(key: str, given: Any) -> Any:
        if isinstance(given, list):
            return [resolved(key, one) for one in given]
        return given if key in _FILE_OR_COLUMN and _is_column(source, given) else _resolve_path(source, given)

    # "plan" and "score" are keys of a study's [report] table.
    paths = {"graph", "plan", "score", *(name for name, setting in all_settings().items() if setting.is_path)}
    return {key: resolved(key, value) if key in paths else value for key, value in values.items()}


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_CONFIG_BYTES), path.name, encoding=None, notes=notes)
    text = re.sub(r"\r\n?", "\n", text)
    # Text copied from a web page has no-break spaces, which TOML refuses. Replace them up to each line's first quote.
    text = re.sub(r"""(?m)^[^"'\n]*""", lambda before_quotes: before_quotes[0].replace("\u00a0", " "), text)
    try:
        if _LONG_DOTTED_KEY.search(text):
            raise RecursionError  # such a key is deep nesting, so it gets the same message
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a configuration.") from None
    except ValueError as error:
        hint = ""
        if re.search("[\u2018\u2019\u201c\u201d]", text):
            hint = " It has curly quotes; TOML needs straight ones."
        elif _WINDOWS_PATH.search(text):
            hint = " Put a path with backslashes in single quotes."
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def _is_column(config: str, given: Any) -> bool:
    """Whether `given` names a column: it is a bare name, and no file beside the configuration has it."""
    is_bare = isinstance(given, str) and not re.search(r"[./\\]", given)
    return is_bare and not os.path.isfile(_resolve_path(config, given))  # noqa: PTH113 (never raises)


def _resolve_path(config: str, path: Any) -> Any:
    """Resolve a path that is written in the file `config`, which may be in a bucket. Other values pass unchanged."""
    if not isinstance(path, str) or not path or "://" in path:
        return path
    if _is_remote(config) and not path.startswith(("/", "~/")):
        scheme, _, key = config.partition("://")
        return f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(key), path))}"
    return str(Path.home() / path[2:] if path.startswith("~/") else Path(config).parent / path)


def _is_remote(given: Any) -> bool:
    return isinstance(given, str) and re.match(r"(s3|gs)://", given) is not None


def local_copy(given: Any) -> Any:
    """Replace each s3:// or gs:// address in `given` with a local copy of the same name, kept until Python exits."""
    if isinstance(given, list | tuple) and any(map(_is_remote, given)):
        return [local_copy(one) for one in given]
    if not _is_remote(given):
        return given
    address, _, name = given.rpartition("/")
    if not _is_remote(address) or name in ("", ".", ".."):
        raise InputError("Write a file in a bucket as s3://BUCKET/FILE or gs://BUCKET/FILE.")
    if re.search(r"[?#]", name):
        raise InputError("Write a file in a bucket with no '?' or '#'. Credentials belong in the environment.")
    files, folder = open_files(address), Path(tempfile.mkdtemp(prefix="cyclewalk-inputs-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    companions = [name[:-4] + suffix for suffix in _SHAPEFILE_PARTS] if name.endswith(".shp") else []
    for key in (name, *companions):
        if (data := files.get(key)) is not None:
            (folder / key).write_bytes(data)
        elif key == name:
            raise InputError(f"There is no file {files.location}/{name}.")
    return str(folder / name)
