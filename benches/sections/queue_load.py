"""Status reads and claims on a busy server, with an empty queue and then with a long one."""

import io
import random
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from common import table, wav_bytes
from server import PATIENCE_SECONDS, Server, serving
from trials import Bench, Paragraphs

BACKLOG = 2000
READS = 1000
CLAIMS = 15


class Queue:
    """Jobs that run for minutes, in the order of their submission."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.unfinished: list[str] = []
        example, rate = soundfile.read(io.BytesIO(server.call("GET", "/examples/clipped.wav").read()))
        self.file = server.upload(wav_bytes(np.concatenate([example] * 150), rate))

    def add(self, count: int) -> None:
        self.unfinished += [self.server.submit("declip", self.file, quality="best") for _ in range(count)]

    def wait_until_running(self, index: int) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.server.get(f"/v1/jobs/{self.unfinished[index]}")["status"] != "running":
            if time.monotonic() > deadline:
                raise SystemExit("a job did not start")
            time.sleep(0.1)

    def read_milliseconds(self) -> list[float]:
        times = []
        for job in random.Random(0).choices(self.unfinished, k=READS):
            began = time.perf_counter()
            self.server.call("GET", f"/v1/jobs/{job}").read()
            times.append(1000 * (time.perf_counter() - began))
        return times

    def metric(self, name: str) -> float:
        lines = self.server.call("GET", "/metrics").read().decode().splitlines()
        return float(dict(line.rsplit(" ", 1) for line in lines)[f"wavemend_{name}"])

    def claim_milliseconds(self) -> list[float]:
        """Cancels the older of the two running jobs, again and again, so that the next is claimed."""
        times = []
        for _ in range(CLAIMS):
            self.add(1)
            claims_before = self.metric("claim_seconds_count")
            seconds_before = self.metric("claim_seconds_sum")
            self.server.call("POST", f"/v1/jobs/{self.unfinished.pop(0)}/cancel").read()
            self.wait_until_running(1)
            time.sleep(0.1)
            claims = self.metric("claim_seconds_count") - claims_before
            times.append(1000 * (self.metric("claim_seconds_sum") - seconds_before) / claims)
        return times


def measure(binary: Path, backlog: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, serving(binary, Path(folder, "data"), "--jobs", "2") as server:
        queue = Queue(server)
        queue.add(2 + backlog)
        # Submitting may outlast the first jobs.
        while server.get(f"/v1/jobs/{queue.unfinished[0]}")["ended_at"]:
            queue.unfinished.pop(0)
            queue.add(1)
        queue.wait_until_running(1)
        claim = np.median(queue.claim_milliseconds())
        reads = np.percentile(queue.read_milliseconds(), [50, 99])
    return [f"{backlog:,}", *(f"{milliseconds:.1f}" for milliseconds in (*reads, claim))]


def section(bench: Bench) -> Paragraphs:
    yield (
        f"One server on SQLite, with two long jobs keeping the cores busy. {CLAIMS} jobs are claimed, and one client on "
        f"loopback reads {READS:,} job states, one at a time. Times are in ms."
    )
    columns = ["Jobs queued", "Status read, median", "99th percentile", "Claim, median"]
    yield table(columns, [measure(bench.binary, backlog) for backlog in (0, BACKLOG)])
