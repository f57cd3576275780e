"""Prints the key and region that sign a request under each AWS profile. Run with only loopback and an empty HOME."""

import hashlib
import json
import os
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from cyclewalk.chain_actor.store.reader import open_files
from cyclewalk.core.errors import InputError

ENDPOINT = "http://127.0.0.1:9000"
START = "https://sso.invalid/start"
SSO = f"sso_start_url = {START}\nsso_region = us-west-2\nsso_account_id = 1\nsso_role_name = analyst"


class Service(BaseHTTPRequestHandler):
    """Both the SSO portal, which trades its token for keys, and an S3 whose every object names its signer."""

    def do_GET(self):
        if self.headers["x-amz-sso_bearer_token"] == "dummy-token":
            keys = {"accessKeyId": "sso", "secretAccessKey": "dummy", "sessionToken": "dummy", "expiration": 4 * 10**12}
            body = json.dumps({"roleCredentials": keys})
        else:
            body = "/".join(re.search(r"Credential=(\w+)/\d+/([\w-]+)", self.headers["Authorization"]).groups())
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())


def main():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "must run with only loopback"
    threading.Thread(target=ThreadingHTTPServer(("127.0.0.1", 9000), Service).serve_forever, daemon=True).start()
    aws = Path.home() / ".aws"
    (aws / "sso/cache").mkdir(parents=True)
    profiles = {"default": "region = eu-west-1", "profile work": "region = eu-north-1"}
    profiles["profile sso"] = f"region = us-west-2\n{SSO}"
    (aws / "config").write_text("".join(f"[{k}]\nendpoint_url = {ENDPOINT}\n{v}\n" for k, v in profiles.items()))
    keys = (f"[{name}]\naws_access_key_id = {name}\naws_secret_access_key = dummy\n" for name in ("default", "work"))
    (aws / "credentials").write_text("".join(keys))
    token = aws / f"sso/cache/{hashlib.sha1(START.encode()).hexdigest()}.json"
    token.write_text(json.dumps({"accessToken": "dummy-token", "expiresAt": "2099-01-01T00:00:00Z"}))

    for profile in (None, "work", "sso"):
        os.environ.update({"AWS_PROFILE": profile} if profile else {})
        print(open_files("s3://runs/run", 0).get("key").decode())
    token.unlink()
    try:
        open_files("s3://runs/run")
    except InputError as error:
        print("refused" if "aws sso login" in str(error) else error)


if __name__ == "__main__":
    main()
