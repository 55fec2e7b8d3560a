"""Against a moto server on loopback, with dummy credentials."""

import http.client
import json
import os
import signal
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import s3fs

import gbensemble as gb
from gbensemble.store import location, lock
from gbensemble.store.location import Location
from tests.processes import (
    assert_same_bits,
    finish,
    finished_runs,
    free_port,
    listening,
    started,
    sweep_command,
    wait_until,
)

pytestmark = pytest.mark.slow
KEY, SECRET = "dummy-key-id", "dummy-secret-value"


@pytest.fixture(scope="module")
def bucket():
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        with started(server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
            wait_until(lambda: listening(port))
            s3fs.S3FileSystem.clear_instance_cache()
            files = s3fs.S3FileSystem(use_listings_cache=False)
            files.mkdir("bucket")
            yield files


def test_a_sweep_on_s3_keeps_out_a_second_writer_and_survives_a_kill(
    bucket, undisturbed, tmp_path, barrier, gbens
):
    url = "s3://bucket/a.zarr"
    with started(sweep_command(url, "--workers=1")) as sweep:
        kept = wait_until(lambda: finished_runs(url))
        with pytest.raises(ValueError, match="another sweep is writing"):
            gb.sweep(url, overwrite=True)
        os.killpg(sweep.pid, signal.SIGKILL)
        said = "".join(sweep.communicate())
    assert finished_runs(url) >= kept
    barrier.lift()
    resumed = finish(sweep_command(url))
    assert resumed.returncode == 0, resumed.stderr
    said += resumed.stdout + resumed.stderr
    for command in (["report", url, "--seeds", "0:2"], ["status", url, "--verify"]):
        status, out, errors = gbens(*command)
        assert status == 0, errors
        said += out + errors
    assert_same_bits(gb.open_store(url), undisturbed)
    written = b"".join(bucket.cat(url, recursive=True, on_error="omit").values())
    written += (tmp_path / "a.html").read_bytes() + said.encode()
    assert KEY.encode() not in written
    assert SECRET.encode() not in written


def test_the_claim_of_a_dead_writer_elsewhere_expires(bucket, monkeypatch):
    url = "s3://bucket/b.zarr"
    gb.sweep(url, seeds=1, length=3)
    Location(url).write(lock.CLAIM, json.dumps({"token": "old", "host": "another"}).encode())
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.5)
    assert (gb.sweep(url, seeds=2, length=3).status > 0).sum() == 4
    assert gb.sweep(url, seeds=1, length=4, overwrite=True).sizes["x"] == 41


@pytest.mark.parametrize(
    "url", [f"s3://{KEY}:{SECRET}@bucket/a.zarr", "s3://no-such-bucket/a.zarr"]
)
def test_a_bad_url_gets_one_line_without_credentials(bucket, url, gbens):
    status, _, errors = gbens("sweep", "--store", url)
    assert (status, errors.count("\n")) == (2, 1)
    assert SECRET not in errors


def test_a_grid_on_s3_is_made_extended_and_replaced(bucket, tmp_path):
    url, study = "s3://bucket/grid.zarr", {"seeds": 2, "length": 3}
    gb.sweep(url, dx=[0.1, 0.05], **study)
    meshes = [0.1, 0.05, 0.2]
    grown, whole = (gb.sweep(store, dx=meshes, **study) for store in (url, tmp_path / "a.zarr"))
    assert_same_bits(grown, whole)
    assert gb.sweep(url, overwrite=True, **study).sizes["run"] == 4
    assert not bucket.glob(f"{url}/dx=*")


def test_a_name_is_never_a_pattern(bucket):
    gb.sweep("s3://bucket/run1.zarr", seeds=1, length=3)
    before = bucket.cat("bucket/run1.zarr", recursive=True, on_error="omit")
    for name in ("run[1].zarr", "run*.zarr", "x::run1.zarr"):
        with pytest.raises(ValueError, match=r"taken for a pattern|cannot hold"):
            gb.sweep(f"s3://bucket/{name}", seeds=1, length=3, overwrite=True)
    assert bucket.cat("bucket/run1.zarr", recursive=True, on_error="omit") == before


@pytest.fixture
def busy(bucket, monkeypatch):
    """A server in front of moto, which answers 503 for some seconds from the first `trigger`."""
    outage = {"trigger": "never", "seconds": 0, "until": 0}
    moto = os.environ["AWS_ENDPOINT_URL"].removeprefix("http://")

    class Relay(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if outage["trigger"] in f"{self.command} {self.path}" and not outage["until"]:
                outage["until"] = time.monotonic() + outage["seconds"]
            status, content = 503, b"<Error><Code>ServiceUnavailable</Code></Error>"
            headers = [("Content-Length", len(content))]
            if time.monotonic() > outage["until"]:
                connection = http.client.HTTPConnection(moto)
                connection.request(
                    self.command,
                    self.path,
                    body,
                    {k: v for k, v in self.headers.items() if k != "Expect"},
                )
                answer = connection.getresponse()
                status, headers, content = answer.status, answer.getheaders(), answer.read()
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else content)

        do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # so that only our own patience is tested
        s3fs.S3FileSystem.clear_instance_cache()
        yield outage
        server.shutdown()
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.mark.parametrize("trigger", ["GET", "PUT /bucket/busy-PUT.zarr/energy/c"])
def test_five_seconds_of_503_are_waited_out(busy, trigger):
    busy |= {"trigger": trigger, "seconds": 5}
    ds = gb.sweep(f"s3://bucket/busy-{trigger[:3]}.zarr", seeds=2, length=3)
    assert busy["until"]
    assert ds.energy.notnull().all()


def test_a_service_that_stays_busy_is_no_bad_input(gbens, busy, monkeypatch):
    monkeypatch.setattr(location, "PATIENCE_SECONDS", 0)
    busy |= {"trigger": "GET", "seconds": 600}
    status, _, errors = gbens("status", "s3://bucket/a.zarr")
    assert (status, "The service is busy" in errors) == (1, True)
