"""A store in an S3 or Google Cloud Storage bucket. Credentials come from the machine, never from a run."""

import math
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import obstore
from obstore.exceptions import (
    AlreadyExistsError,
    BaseError,
    InvalidPathError,
    NotFoundError,
    PermissionDeniedError,
    PreconditionError,
    UnauthenticatedError,
)
from obstore.store import from_url

from cyclewalk.chain_actor.store.files import Files
from cyclewalk.core.errors import InputError

_AWS_FILES = {"AWS_CONFIG_FILE": "~/.aws/config", "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials"}
# How long obstore may assume that a profile's keys last. botocore may hand out keys that have only 10 minutes left,
# and obstore asks for new ones 5 minutes before this time is up.
_CREDENTIALS_TTL = timedelta(minutes=9)

_INSTALL_BOTO3 = "Profiles in ~/.aws are read through boto3: pip install boto3."

_MISSING = (FileNotFoundError, NotFoundError)
# Errors that a retry would not cure. One kind is a 4xx status other than a timeout, a conflict or throttling. The other
# is a failed request for the cloud machine's own credentials: those are tried last, so no credentials were found.
_REFUSED = re.compile(r"status code: 4(?!08|09|29)\d\d|/latest/(api/token|meta-data)|/computeMetadata/")
GCS_WRITE_SECONDS = 1.0  # Google allows one write a second to a name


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
        self._options = profile_options() if scheme == "s3" else {}
        self._pause = GCS_WRITE_SECONDS if scheme == "gs" else 0.0
        self._last_write_times: dict[str, float] = {}
        self._pacing_lock = threading.Lock()
        # obstore retries only briefly. `Files._retry` does the rest, so that retries can be counted and cut short.
        self.store = self._client(retries=2, seconds=10)

    def patient_store(self) -> Any:
        """Make an obstore client that itself retries for `retry_seconds`, for other libraries to read through."""
        return self._client(retries=1_000, seconds=self.retry_seconds)

    def _client(self, retries: int, seconds: float) -> Any:
        backoff = {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=2), "base": 2}
        config: Any = {"max_retries": retries, "retry_timeout": timedelta(seconds=seconds), "backoff": backoff}
        try:
            return from_url(self.location, retry_config=config, **self._options)
        except (BaseError, ValueError) as error:
            raise InputError(f"Cannot use {self.location}: {self._explain(error)}.") from None

    def _get(self, key: str) -> bytes | None:
        try:
            return bytes(obstore.get(self.store, key).bytes())
        except _MISSING:
            return None

    def _names(self, folder: str) -> list[str]:
        listing = obstore.list_with_delimiter(self.store, folder or None)
        paths = [*listing["common_prefixes"], *(item["path"] for item in listing["objects"])]
        return [name for path in paths if (name := path.rsplit("/", 1)[-1])]

    def _put(self, key: str, data: bytes) -> None:
        with self._paced(key):
            obstore.put(self.store, key, data, use_multipart=False)

    def _version(self, key: str) -> object:
        try:
            metadata = obstore.head(self.store, key)
        except _MISSING:
            return None
        return {name: value for name, value in metadata.items() if name in ("e_tag", "version") and value is not None}

    def _swap(self, key: str, data: bytes, version: Any) -> bool:
        try:
            with self._paced(key):
                obstore.put(self.store, key, data, mode="create" if version is None else version)
        except (AlreadyExistsError, PreconditionError):
            return False
        return True

    def _delete(self, key: str) -> None:
        with suppress(*_MISSING), self._paced(key):
            obstore.delete(self.store, key)

    def _delete_folder(self, folder: str) -> None:
        for batch in obstore.list(self.store, folder, chunk_size=1_000):
            obstore.delete(self.store, [item["path"] for item in batch])

    @contextmanager
    def _paced(self, key: str) -> Iterator[None]:
        """Wait, if the service needs it, so that writes of one key are at least `_pause` seconds apart."""
        time.sleep(max(0.0, self._last_write_times.get(key, -math.inf) + self._pause - time.monotonic()))
        try:
            yield
        finally:
            with self._pacing_lock:
                now = time.monotonic()
                recent = {k: at for k, at in self._last_write_times.items() if now - at < self._pause}
                self._last_write_times = recent | {key: now}

    def _is_refusal(self, error: Exception) -> bool:
        if isinstance(error, PermissionDeniedError | UnauthenticatedError | InvalidPathError | FileNotFoundError):
            return True
        return _REFUSED.search(str(error).split("Debug source")[0]) is not None

    def _explain(self, error: Exception) -> str:
        """Word an error for the user, with any credentials removed."""
        text = str(error).split("Debug source")[0]
        # A service's reply can quote the signed request, so only its code and message are kept.
        head, bracket, reply = text.partition("<")
        if bracket:
            text = head + ": ".join(re.findall(r"<(?:Code|Message)>([^<]*)", bracket + reply))
        for name, value in os.environ.items():
            if re.match(r"(AWS|GOOGLE)_.*(KEY|SECRET|TOKEN)|GOOGLE_SERVICE_ACCOUNT", name) and len(value) > 3:
                text = text.replace(value, f"${name}")
        if self.location.startswith("s3") and not self._options and has_profile():  # a profile went unread
            text = f"{text.strip().rstrip('.:')}. {_INSTALL_BOTO3}"
        return " ".join(re.sub(r"://[^/\s]*@", "://", text).split()).rstrip(".:")


def has_profile() -> bool:
    """Whether credentials should come from a profile. Keys in the environment come first, as in AWS's tools."""
    if os.environ.get("AWS_ACCESS_KEY_ID"):
        return False
    paths = (os.environ.get(name, default) for name, default in _AWS_FILES.items())
    return bool(os.environ.get("AWS_PROFILE")) or any(os.path.isfile(Path(path).expanduser()) for path in paths)  # noqa: PTH113 (never raises)


def profile_options() -> dict[str, Any]:
    """Return the AWS profile's credentials, region and endpoint, if one applies. obstore does not read profiles."""
    if not has_profile():
        return {}
    try:
        import boto3
        from botocore.exceptions import BotoCoreError, ClientError
        from obstore.auth.boto3 import Boto3CredentialProvider
    except ImportError:
        if os.environ.get("AWS_PROFILE"):
            raise InputError(f"AWS_PROFILE is set. {_INSTALL_BOTO3}") from None
        return {}  # the machine may still get credentials from an AWS role
    try:
        session = boto3.Session(region_name=os.environ.get("AWS_REGION"))
        provider = Boto3CredentialProvider(session, ttl=_CREDENTIALS_TTL)
        provider()  # fetch the keys now, so that a bad profile fails here
        endpoint = session.client("s3").meta.endpoint_url
    except (BotoCoreError, ClientError, ValueError) as error:
        cause = "it has no credentials" if isinstance(error, ValueError) else str(error).rstrip(".")
        raise InputError(
            f"The AWS profile {os.environ.get('AWS_PROFILE', 'default')!r} cannot be used: {cause}. Name another "
            "in AWS_PROFILE, or for SSO run 'aws sso login'."
        ) from None
    is_custom_endpoint = not endpoint.endswith(".amazonaws.com")
    return {"credential_provider": provider} | ({"endpoint": endpoint} if is_custom_endpoint else {})
