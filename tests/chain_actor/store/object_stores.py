"""Object stores on loopback: moto's S3, and as much of Google's XML API as a run uses."""

import itertools
import json
import logging
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

SECRET = "dummy-secret-that-must-stay-out-of-the-store"


def s3_environment(port):
    return {
        "AWS_ACCESS_KEY_ID": "dummy-access-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def s3_server(port=0):
    """The environment that reaches a bucket named "runs", whose objects last as long as this process."""
    import boto3
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=port, verbose=False)
    server.start()
    try:
        environment = s3_environment(server.get_host_and_port()[1])
        boto3.client(
            "s3",
            endpoint_url=environment["AWS_ENDPOINT_URL"],
            region_name="us-east-1",
            aws_access_key_id="dummy-access-key",
            aws_secret_access_key=SECRET,
        ).create_bucket(Bucket="runs")
        yield environment
    finally:
        server.stop()


@contextmanager
def gcs_server(fault=lambda method, key: None):
    """Google's conditional writes go by generation number, where S3's go by ETag. `fault` may give a status."""
    objects, generations, lock = {}, itertools.count(1), threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        @property
        def key(self):
            return unquote(urlsplit(self.path).path).removeprefix("/runs").lstrip("/")

        def reply(self, status, body=b"", generation=0):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("ETag", f'"{generation}"')
            self.send_header("x-goog-generation", str(generation))
            self.send_header("Last-Modified", "Thu, 01 Jan 2026 00:00:00 GMT")
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        def parse_request(self):
            parsed = super().parse_request()
            if parsed and (status := fault(self.command, self.key)):
                self.rfile.read(int(self.headers["Content-Length"] or 0))
                self.reply(status)
                return False
            return parsed

        def do_GET(self):
            if not self.key:
                return self.reply(200, self.listing(parse_qs(urlsplit(self.path).query)).encode())
            return self.reply(200, *found) if (found := objects.get(self.key)) else self.reply(404)

        do_HEAD = do_GET

        def do_PUT(self):
            body, wanted = (
                self.rfile.read(int(self.headers["Content-Length"])),
                self.headers["x-goog-if-generation-match"],
            )
            if len(body) < int(self.headers["Content-Length"]):
                return None
            with lock:
                if wanted is not None and int(wanted) != objects.get(self.key, (b"", 0))[1]:
                    return self.reply(412)
                objects[self.key] = (body, next(generations))
                return self.reply(200, generation=objects[self.key][1])

        def do_DELETE(self):
            self.reply(204 if objects.pop(self.key, None) else 404)

        def listing(self, query):
            prefix, entries = query.get("prefix", [""])[0], set()
            for key in [key for key in list(objects) if key.startswith(prefix)]:
                folder, slash, _ = key.removeprefix(prefix).partition("/")
                if slash and "delimiter" in query:
                    entries.add(f"<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>")
                else:
                    stamp = "<LastModified>2026-01-01T00:00:00Z</LastModified>"
                    entries.add(f"<Contents><Key>{key}</Key><Size>1</Size>{stamp}</Contents>")
            return f"<ListBucketResult>{''.join(sorted(entries))}</ListBucketResult>"

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda request, address: None  # clients get killed
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    account = {"private_key": "", "private_key_id": "", "client_email": "", "disable_oauth": True}
    account["gcs_base_url"] = f"http://127.0.0.1:{server.server_address[1]}"
    try:
        yield {"GOOGLE_SERVICE_ACCOUNT_KEY": json.dumps(account), "GOOGLE_ALLOW_HTTP": "true"}
    finally:
        server.shutdown()
        server.server_close()
