"""The queue with many worker processes: jobs a second, and what they cost PostgreSQL."""

import os
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from common import table, wav_bytes
from server import Server, serving
from trials import Bench, Paragraphs

JOBS = 300
IDLE_SECONDS = 5


class Database:
    def __init__(self, name: str) -> None:
        self.server = os.environ["WAVEMEND_TEST_POSTGRES"]
        self.name = name
        self.ask(f"CREATE DATABASE {name}")

    def ask(self, sql: str) -> list[str]:
        return subprocess.check_output(["psql", "-XAtqc", sql, f"{self.server}/postgres"], text=True).split()

    def sessions(self) -> list[str]:
        return self.ask(f"SELECT pid FROM pg_stat_activity WHERE datname = '{self.name}' AND usename IS NOT NULL")

    def core_milliseconds(self) -> float:
        """Of the present sessions, so far."""
        return sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in self.sessions()) / 1e6


def measure(binary: Path, workers: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as nodes:
        database = Database(f"load_{os.getpid()}_{workers}")
        shared = ["--database-url", f"{database.server}/{database.name}", "--storage-url", f"file://{folder}/blobs"]

        def start(role: str, name: str) -> Server:
            return nodes.enter_context(serving(binary, Path(folder, name), "--role", role, "--threads", "1", *shared))

        api = start("api", "api")
        for index in range(workers):
            start("worker", f"worker-{index}")
        file = api.upload(wav_bytes(np.zeros(800), 8000))

        before = database.core_milliseconds()
        began = time.monotonic()
        for _ in range(JOBS):
            api.submit("inpaint", file, gaps=[])
        while any(api.get(f"/v1/jobs?status={status}&limit=1")["jobs"] for status in ("queued", "running")):
            time.sleep(0.1)
        seconds = time.monotonic() - began
        sessions = len(database.sessions())
        if api.get("/v1/jobs?status=failed&limit=1")["jobs"]:
            raise SystemExit("a job failed")
        busy = database.core_milliseconds()
        time.sleep(IDLE_SECONDS)
        idle = database.core_milliseconds()
    costs = [(busy - before) / JOBS, (idle - busy) / IDLE_SECONDS]
    return [str(workers), f"{JOBS / seconds:.0f}", str(sessions), *(f"{cost:.1f}" for cost in costs)]


def section(bench: Bench) -> Paragraphs:
    if "WAVEMEND_TEST_POSTGRES" not in os.environ:
        yield "Not measured in this run. It needs PostgreSQL: run `.ci/servers benches/run results fleet`."
        return
    yield (
        f"PostgreSQL, an API node and the workers share this one machine. {JOBS} of the smallest possible jobs are "
        "submitted one after another, so the jobs a second are a floor. The core time is PostgreSQL's."
    )
    columns = ["Workers", "Jobs a second", "Connections", "Core-ms a job", "Idle: core-ms a second"]
    yield table(columns, [measure(bench.binary, workers) for workers in (1, 24)])
