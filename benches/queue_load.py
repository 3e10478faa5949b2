"""Status reads and claims on a busy server, with an empty queue and then with a long one."""

import io
import random
import statistics
import tempfile
import time
import wave
from pathlib import Path

from common import table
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
        self.file = server.upload(repeated(server.call("GET", "/examples/clipped.wav").read(), 150))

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

    def claims(self) -> tuple[float, float]:
        """(claims that got a job so far, the seconds that they took)"""
        lines = self.server.call("GET", "/metrics").read().decode().splitlines()
        metrics = dict(line.rsplit(" ", 1) for line in lines)
        return float(metrics["wavemend_claim_seconds_count"]), float(metrics["wavemend_claim_seconds_sum"])

    def claim_milliseconds(self) -> list[float]:
        """Cancels the older of the two running jobs, again and again, so that the next is claimed."""
        times = []
        for _ in range(CLAIMS):
            self.add(1)
            before = self.claims()
            self.server.call("POST", f"/v1/jobs/{self.unfinished.pop(0)}/cancel").read()
            self.wait_until_running(1)
            time.sleep(0.1)
            after = self.claims()
            times.append(1000 * (after[1] - before[1]) / (after[0] - before[0]))
        return times


def repeated(wav: bytes, times: int) -> bytes:
    result = io.BytesIO()
    with wave.open(io.BytesIO(wav)) as source, wave.open(result, "wb") as target:
        target.setparams(source.getparams())
        target.writeframes(source.readframes(source.getnframes()) * times)
    return result.getvalue()


def measure(binary: Path, backlog: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, serving(binary, Path(folder, "data"), "--jobs", "2") as server:
        queue = Queue(server)
        queue.add(2 + backlog)
        # Submitting may outlast the first jobs.
        while server.get(f"/v1/jobs/{queue.unfinished[0]}")["ended_at"]:
            queue.unfinished.pop(0)
            queue.add(1)
        queue.wait_until_running(1)
        claim = statistics.median(queue.claim_milliseconds())
        reads = statistics.quantiles(queue.read_milliseconds(), n=100)
    return [f"{backlog:,}", *(f"{milliseconds:.1f}" for milliseconds in (reads[49], reads[98], claim))]


def section(bench: Bench) -> Paragraphs:
    yield (
        f"One server on SQLite, with two long jobs keeping the cores busy. {CLAIMS} jobs are claimed, and one client on "
        f"loopback reads {READS:,} job states, one at a time. Times are in ms."
    )
    columns = ["Jobs queued", "Status read, median", "99th percentile", "Claim, median"]
    yield table(columns, [measure(bench.binary, backlog) for backlog in (0, BACKLOG)])
