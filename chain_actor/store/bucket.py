"""A store in an S3 or Google Cloud Storage bucket. Credentials come from the environment alone."""

import os
import re
from contextlib import suppress
from datetime import timedelta
from typing import Any

import obstore
from obstore.exceptions import AlreadyExistsError, BaseError, NotFoundError, PreconditionError
from obstore.store import from_url

from chain_actor.store.files import Files
from core.errors import InputError

_MISSING = (FileNotFoundError, NotFoundError)


class BucketFiles(Files):
    failures = (OSError, BaseError)

    def __init__(self, url: str) -> None:
        # These messages leave the URL out, since it may hold a secret.
        scheme = url.split(":")[0]
        if scheme not in ("s3", "gs"):
            raise InputError(f"A run is kept in a directory, or at s3://... or gs://..., not at {scheme}://...")
        if re.search(r"[@?#]", url):
            raise InputError(
                f"Write a bucket's address as {scheme}://BUCKET/NAME, with no '@', '?' or '#'. "
                "Credentials belong in the environment."
            )
        if not re.fullmatch(r"\w+://[\w.-]+(/.*)?", url):
            raise InputError(f"Write a bucket's address as {scheme}://BUCKET/NAME.")
        super().__init__(url.rstrip("/"))
        try:
            # Longer retries are ours, so that they can be counted and cut short.
            retries: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=10)}
            self.store = from_url(self.location, retry_config=retries)
        except (BaseError, ValueError) as error:
            raise InputError(f"Cannot use {self.location}: {self._explain(error)}.") from None

    def _get(self, key: str) -> bytes | None:
        try:
            return bytes(obstore.get(self.store, key).bytes())
        except _MISSING:
            return None

    def _names(self, folder: str) -> list[str]:
        found = obstore.list_with_delimiter(self.store, folder or None)
        paths = [*found["common_prefixes"], *(item["path"] for item in found["objects"])]
        return [name for path in paths if (name := path.rsplit("/", 1)[-1])]

    def _put(self, key: str, data: bytes) -> None:
        obstore.put(self.store, key, data, use_multipart=False)

    def _create(self, key: str, data: bytes) -> bool:
        return self._swap(key, data, None)

    def _version(self, key: str) -> object:
        try:
            seen = obstore.head(self.store, key)
        except _MISSING:
            return None
        return {name: value for name, value in seen.items() if name in ("e_tag", "version") and value is not None}

    def _swap(self, key: str, data: bytes, version: Any) -> bool:
        try:
            obstore.put(self.store, key, data, mode="create" if version is None else version)
        except (AlreadyExistsError, PreconditionError):
            return False
        return True

    def _delete(self, key: str) -> None:
        with suppress(*_MISSING):
            obstore.delete(self.store, key)

    def _delete_folder(self, folder: str) -> None:
        for batch in obstore.list(self.store, folder, chunk_size=1_000):
            obstore.delete(self.store, [item["path"] for item in batch])

    def _explain(self, error: Exception) -> str:
        text = str(error).split("Debug source")[0]
        # A service's reply can quote the signed request, so only its code and message are kept.
        head, bracket, reply = text.partition("<")
        if bracket:
            text = head + ": ".join(re.findall(r"<(?:Code|Message)>([^<]*)", bracket + reply))
        for name, value in os.environ.items():
            if re.match(r"(AWS|GOOGLE)_.*(KEY|SECRET|TOKEN)|GOOGLE_SERVICE_ACCOUNT", name) and len(value) > 3:
                text = text.replace(value, f"${name}")
        return " ".join(re.sub(r"://[^/\s]*@", "://", text).split()).rstrip(".:")
