"""The queue with many worker processes: jobs a second, and what they cost PostgreSQL."""

import io
import os
import subprocess
import tempfile
import time
import wave
from contextlib import ExitStack
from pathlib import Path

from common import table
from server import Server, serving
from trials import Bench, Paragraphs

JOBS = 300
IDLE_SECONDS = 5


class Database:
    def __init__(self, name: str) -> None:
        self.server, self.name = os.environ["WAVEMEND_TEST_POSTGRES"], name
        self.ask(f"CREATE DATABASE {name}")

    def ask(self, sql: str) -> list[str]:
        return subprocess.check_output(["psql", "-XAtqc", sql, f"{self.server}/postgres"], text=True).split()

    def sessions(self) -> list[str]:
        return self.ask(f"SELECT pid FROM pg_stat_activity WHERE datname = '{self.name}' AND usename IS NOT NULL")

    def core_milliseconds(self) -> float:
        """Of the present sessions, so far."""
        return sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in self.sessions()) / 1e6


def silence() -> bytes:
    result = io.BytesIO()
    with wave.open(result, "wb") as target:
        target.setparams((1, 2, 8000, 0, "NONE", ""))
        target.writeframes(bytes(1600))
    return result.getvalue()


def measure(binary: Path, workers: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as nodes:
        database = Database(f"load_{os.getpid()}_{workers}")
        shared = ["--database-url", f"{database.server}/{database.name}", "--storage-url", f"file://{folder}/blobs"]

        def start(role: str, name: str) -> Server:
            return nodes.enter_context(serving(binary, Path(folder, name), "--role", role, "--threads", "1", *shared))

        api = start("api", "api")
        for index in range(workers):
            start("worker", f"worker-{index}")
        file = api.upload(silence())

        before, began = database.core_milliseconds(), time.monotonic()
        for _ in range(JOBS):
            api.submit("inpaint", file, gaps=[])
        while any(api.get(f"/v1/jobs?status={status}&limit=1")["jobs"] for status in ("queued", "running")):
            time.sleep(0.1)
        seconds, sessions = time.monotonic() - began, len(database.sessions())
        if api.get("/v1/jobs?status=failed&limit=1")["jobs"]:
            raise SystemExit("a job failed")
        busy = database.core_milliseconds()
        time.sleep(IDLE_SECONDS)
        idle = database.core_milliseconds()
    costs = (busy - before) / JOBS, (idle - busy) / IDLE_SECONDS
    return [str(workers), f"{JOBS / seconds:.0f}", str(sessions), *(f"{cost:.1f}" for cost in costs)]


def section(bench: Bench) -> Paragraphs:
    if "WAVEMEND_TEST_POSTGRES" not in os.environ:
        raise SystemExit("this section needs PostgreSQL: run `.ci/servers benches/run results fleet`")
    yield (
        f"`.ci/servers benches/run results fleet` starts PostgreSQL, an API node and worker processes on this one "
        f"machine, and submits {JOBS} of the smallest possible jobs one after another. So the jobs a second are a floor. "
        "The other columns include the API node's share, and the core time is PostgreSQL's."
    )
    columns = ["Workers", "Jobs a second", "Connections", "Core-ms a job", "Idle: core-ms a second"]
    yield table(columns, [measure(bench.binary, workers) for workers in (1, 24)])
