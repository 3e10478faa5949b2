"""Measures status reads and claims on a busy server, with an empty queue and then with a long one.

    benches/run queue_load [--jobs 10000] [-- FLAGS FOR THE SERVER]

It starts its own server on loopback. Every core computes throughout.
"""

import argparse
import io
import json
import random
import re
import statistics
import subprocess
import tempfile
import time
import wave
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

READS = 3000
CLAIMS = 30
PATIENCE_SECONDS = 60


class Server:
    def __init__(self, port: int) -> None:
        self.connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)

    def call(self, method: str, path: str, body: bytes | None = None) -> bytes:
        self.connection.request(method, path, body, {"Content-Type": "application/json"})
        response = self.connection.getresponse()
        content = response.read()
        if response.status >= 300:
            raise SystemExit(f"{method} {path}: {content!r}")
        return content

    def json(self, method: str, path: str, body: bytes | None = None) -> Any:
        return json.loads(self.call(method, path, body))

    def claims(self) -> tuple[float, float]:
        """(claims that got a job so far, the seconds that they took)"""
        metrics = dict(line.rsplit(" ", 1) for line in self.call("GET", "/metrics").decode().splitlines())
        return float(metrics["wavemend_claim_seconds_count"]), float(metrics["wavemend_claim_seconds_sum"])


class Queue:
    """Jobs that run for minutes, in the order of their submission."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.unfinished: list[str] = []
        file = server.json("POST", "/v1/files", repeated(server.call("GET", "/examples/clipped.wav"), 150))
        request = {"task": "declip", "inputs": {"audio": file["id"]}, "config": {"quality": "best"}}
        self.request = json.dumps(request).encode()

    def add(self, count: int) -> None:
        self.unfinished += [self.server.json("POST", "/v1/jobs", self.request)["id"] for _ in range(count)]

    def wait_until_running(self, index: int) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.server.json("GET", f"/v1/jobs/{self.unfinished[index]}")["status"] != "running":
            if time.monotonic() > deadline:
                raise SystemExit("a job did not start")
            time.sleep(0.1)

    def read_milliseconds(self) -> list[float]:
        times = []
        for job in random.Random(0).choices(self.unfinished, k=READS):
            began = time.perf_counter()
            self.server.call("GET", f"/v1/jobs/{job}")
            times.append(1000 * (time.perf_counter() - began))
        return times

    def claim_milliseconds(self) -> list[float]:
        """Cancels the older of the two running jobs, again and again, so that the next is claimed."""
        times = []
        for _ in range(CLAIMS):
            self.add(1)
            before = self.server.claims()
            self.server.call("POST", f"/v1/jobs/{self.unfinished.pop(0)}/cancel")
            self.wait_until_running(1)
            time.sleep(0.1)
            after = self.server.claims()
            times.append(1000 * (after[1] - before[1]) / (after[0] - before[0]))
        return times


def repeated(wav: bytes, times: int) -> bytes:
    result = io.BytesIO()
    with wave.open(io.BytesIO(wav)) as source, wave.open(result, "wb") as target:
        target.setparams(source.getparams())
        target.writeframes(source.readframes(source.getnframes()) * times)
    return result.getvalue()


def wait_for_port(log: Path) -> int:
    for _ in range(10 * PATIENCE_SECONDS):
        if found := re.search(r"listening on http://127\.0\.0\.1:(\d+) ", log.read_text()):
            return int(found[1])
        time.sleep(0.1)
    raise SystemExit(log.read_text())


def measure(server: Server, backlog: int) -> None:
    queue = Queue(server)
    queue.add(2)
    queue.wait_until_running(1)
    claims = []
    print("queued  read p50  read p99  claim p50  (ms)")
    for queued in (0, backlog):
        queue.add(queued)
        reads = statistics.quantiles(queue.read_milliseconds(), n=100)
        claims.append(statistics.median(queue.claim_milliseconds()))
        print(f"{queued:6}  {reads[49]:8.2f}  {reads[98]:8.2f}  {claims[-1]:9.2f}", flush=True)
    print(f"claiming takes {claims[1] / claims[0]:.2f} times as long with the backlog")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", default="target/release/wavemend")
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("flags", nargs="*")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        command = [options.binary, "serve", "--listen", "127.0.0.1:0", "--data-dir", folder, "--jobs", "2"]
        with log.open("wb") as sink, subprocess.Popen(command + options.flags, stderr=sink) as process:
            try:
                measure(Server(wait_for_port(log)), options.jobs)
            finally:
                process.terminate()


if __name__ == "__main__":
    main()
