"""Declips a file on a Wavemend server, with the standard library alone:

    python3 declip.py take.wav fixed.wav

WAVEMEND_SERVER is the server's address, and WAVEMEND_KEY its API key if it needs one.
"""

import hashlib
import json
import os
import sys
from http.client import HTTPResponse
from pathlib import Path
from typing import Any, BinaryIO
from urllib.error import HTTPError
from urllib.request import Request, urlopen

SERVER = os.environ.get("WAVEMEND_SERVER", "http://localhost:8080")


def call(path: str, body: bytes | BinaryIO | None = None, media_type: str = "application/json") -> HTTPResponse:
    request = Request(SERVER + path, body, {"Content-Type": media_type})
    if key := os.environ.get("WAVEMEND_KEY"):
        request.add_header("Authorization", f"Bearer {key}")
    try:
        response: HTTPResponse = urlopen(request)
    except HTTPError as refusal:
        sys.exit(json.load(refusal)["detail"])
    return response


def save(job: dict[str, Any], output: str, target: Path) -> None:
    """Writes an output of a job that has ended, or exits with the reason why there is none."""
    if job["status"] != "succeeded":
        sys.exit(f"the job {job['status']}: {job['error']}")
    file, checksum = job["outputs"][output], hashlib.sha256()
    with call(file["url"]) as response, target.open("wb") as content:
        while piece := response.read(1 << 20):
            content.write(piece)
            checksum.update(piece)
    # A download that breaks off just ends, with no exception.
    if checksum.hexdigest() != file["sha256"]:
        target.unlink()
        sys.exit("the download broke off, or arrived damaged")
    for warning in job["warnings"] or []:
        print(f"warning: {warning['detail']}", file=sys.stderr)


def declip(source: Path, target: Path) -> None:
    with source.open("rb") as content:
        file = json.load(call("/v1/files", content, "application/octet-stream"))
    request = {"task": "declip", "inputs": {"audio": file["id"]}, "config": {"quality": "balanced"}}
    job = json.load(call("/v1/jobs", json.dumps(request).encode()))

    # The stream closes when the job has ended, or earlier if the server restarts.
    while job["ended_at"] is None:
        for line in call(f"/v1/jobs/{job['id']}/events"):
            if line.startswith(b"data:"):
                job = json.loads(line.removeprefix(b"data:"))
                print(f"{job['progress']['fraction']:4.0%} {job['progress']['stage']}", file=sys.stderr)
    save(job, "restored", target)


if __name__ == "__main__":
    declip(Path(sys.argv[1]), Path(sys.argv[2]))
