"""A server of the script's own, on loopback."""

import json
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection, HTTPResponse
from pathlib import Path
from typing import Any, BinaryIO

PATIENCE_SECONDS = 300


class Server:
    def __init__(self, port: int, process_id: int) -> None:
        self.process_id = process_id
        self.connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS, blocksize=1 << 20)

    def call(self, method: str, path: str, body: bytes | BinaryIO | None = None) -> HTTPResponse:
        self.connection.request(method, path, body, {"Content-Type": "application/json"})
        response = self.connection.getresponse()
        if response.status >= 300:
            raise SystemExit(f"{method} {path}: {response.read()!r}")
        return response

    def get(self, path: str) -> Any:
        return json.load(self.call("GET", path))

    def upload(self, audio: bytes | BinaryIO) -> str:
        return str(json.load(self.call("POST", "/v1/files", audio))["id"])

    def submit(self, task: str, audio: str, **config: object) -> str:
        request = {"task": task, "inputs": {"audio": audio}, "config": config}
        return str(json.load(self.call("POST", "/v1/jobs", json.dumps(request).encode()))["id"])

    def peak_mebibytes(self) -> float:
        status = Path(f"/proc/{self.process_id}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) / 1024


@contextmanager
def serving(binary: Path, folder: Path, *flags: str) -> Iterator[Server]:
    """With its data in `folder`, and its log beside that."""
    log = folder.with_suffix(".log")
    command = [str(binary), "serve", "--listen", "127.0.0.1:0", "--data-dir", str(folder), *flags]
    with log.open("wb") as sink, subprocess.Popen(command, stderr=sink) as process:
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while not (found := re.search(r"listening on http://127\.0\.0\.1:(\d+) ", log.read_text())):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"the server did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield Server(int(found[1]), process.pid)
        finally:
            process.terminate()
