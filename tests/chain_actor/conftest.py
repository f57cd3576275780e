"""Stores to test against: on disk, and on stand-ins for S3 and Google Cloud Storage."""

import secrets

import pytest

from tests.chain_actor.hand_run import HandRun
from tests.chain_actor.store.object_stores import gcs_server, s3_server


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """These tests make thousands of writes. One of them checks the order of the flushes."""
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.setattr("cyclewalk.chain_actor.store.bucket.GCS_WRITE_SECONDS", 0.0)


@pytest.fixture(scope="package")
def s3_service():
    with s3_server() as environment:
        yield environment


@pytest.fixture(scope="package")
def gs_service():
    with gcs_server() as environment:
        yield environment


@pytest.fixture(params=["local", "s3", "gs"])
def location(request, tmp_path, monkeypatch):
    if request.param == "local":
        return str(tmp_path / "run.zarr")
    for name, value in request.getfixturevalue(f"{request.param}_service").items():
        monkeypatch.setenv(name, value)
    return f"{request.param}://runs/{secrets.token_hex(4)}/run.zarr"


@pytest.fixture
def finished(tmp_path):
    """Two chains that committed 30 draws, of which 27 are published: three full chunks and a partial one."""
    HandRun.create(tmp_path / "run.zarr", chains=2).sample(11, 20, 30).finish(27)
    return tmp_path / "run.zarr"
