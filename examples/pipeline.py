"""Repairs a file on a Wavemend server, has it written as FLAC, and waits for the webhook instead of polling:

    python3 pipeline.py take.wav fixed.flac

WAVEMEND_SERVER and WAVEMEND_KEY are as for declip.py. The server needs --webhook-secret, and --webhook-allow for
127.0.0.1, where this listens.
"""

import base64
import hmac
import json
import sys
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from declip import call, save

# An older call may be one that was overheard and is played again.
FRESH_SECONDS = 300


class Receiver(HTTPServer):
    def __init__(self, secret: str) -> None:
        super().__init__(("127.0.0.1", 0), Webhook)
        self.key = base64.b64decode(secret.removeprefix("whsec_"))
        self.ended: dict[str, dict[str, Any]] = {}


class Webhook(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        identity, sent = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        digest = hmac.digest(self.server.key, f"{identity}.{sent}.".encode() + body, "sha256")
        expected = "v1," + base64.b64encode(digest).decode()
        is_signed = any(hmac.compare_digest(expected, given) for given in self.headers["webhook-signature"].split())
        is_genuine = is_signed and abs(time.time() - int(sent)) < FRESH_SECONDS
        if is_genuine:
            job = json.loads(body)["data"]
            self.server.ended[job["id"]] = job
        self.send_response(204 if is_genuine else 401)
        self.end_headers()


def post(path: str, request: dict[str, Any]) -> Any:
    return json.load(call(path, json.dumps(request).encode()))


def repair(source: Path, target: Path) -> None:
    # A real pipeline asks once and keeps it: each request replaces the key's secret.
    receiver = Receiver(post("/v1/webhook-secret", {})["secret"])
    with source.open("rb") as content:
        file = json.load(call("/v1/files", content, "application/octet-stream"))
    restore = post("/v1/jobs", {"task": "restore", "inputs": {"audio": file["id"]}})
    # This job waits for the first, and fails if that one does.
    export = post(
        "/v1/jobs",
        {
            "task": "export",
            "inputs": {"audio": f"{restore['id']}/restored"},
            "config": {"output": {"format": "flac"}},
            "metadata": {"target": str(target)},
            "webhook_url": f"http://127.0.0.1:{receiver.server_port}/",
        },
    )
    while export["id"] not in receiver.ended:
        receiver.handle_request()

    job = receiver.ended[export["id"]]
    save(job, "exported", Path(job["metadata"]["target"]))


if __name__ == "__main__":
    repair(Path(sys.argv[1]), Path(sys.argv[2]))
