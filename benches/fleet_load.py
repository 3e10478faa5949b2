"""Measures the queue with many worker processes: jobs a second, and what they cost the database.

    .ci/servers benches/run fleet_load [--workers 1 8 24] [--jobs 600]

Every node is its own process on loopback, with files in a shared folder. The jobs are as small as can be, so
nearly all that is measured is the queue.
"""

import argparse
import io
import json
import os
import subprocess
import tempfile
import time
import wave
from contextlib import ExitStack
from pathlib import Path

from queue_load import Server, wait_for_port

IDLE_SECONDS = 20
# PostgreSQL's sessions report their counts up to this late.
REPORT_SECONDS = 3


class Database:
    def __init__(self, name: str) -> None:
        self.server, self.name = os.environ["WAVEMEND_TEST_POSTGRES"], name
        self.ask(f"CREATE DATABASE {name}")

    def ask(self, sql: str) -> list[str]:
        return subprocess.check_output(["psql", "-XAtqc", sql, f"{self.server}/postgres"], text=True).split()

    def sessions(self) -> list[str]:
        return self.ask(f"SELECT pid FROM pg_stat_activity WHERE datname = '{self.name}' AND usename IS NOT NULL")

    def load(self) -> tuple[int, float]:
        """(transactions so far, the core-seconds of the present sessions)"""
        time.sleep(REPORT_SECONDS)
        transactions = self.ask(
            f"SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = '{self.name}'"
        )
        nanoseconds = sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in self.sessions())
        return int(transactions[0]), nanoseconds / 1e9


def silence() -> bytes:
    result = io.BytesIO()
    with wave.open(result, "wb") as target:
        target.setparams((1, 2, 8000, 0, "NONE", ""))
        target.writeframes(bytes(1600))
    return result.getvalue()


def measure(binary: str, workers: int, jobs: int, stack: ExitStack) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    database = Database(f"load_{os.getpid()}_{workers}")

    def start(role: str, name: str) -> int:
        command = [binary, "serve", "--role", role, "--listen", "127.0.0.1:0", "--data-dir", str(folder / name)]
        command += ["--database-url", f"{database.server}/{database.name}", "--storage-url", f"file://{folder}/blobs"]
        log = stack.enter_context((folder / f"{name}.log").open("wb"))
        process = stack.enter_context(subprocess.Popen([*command, "--threads", "1"], stderr=log))
        stack.callback(process.terminate)
        return wait_for_port(folder / f"{name}.log")

    api = Server(start("api", "api"))
    for index in range(workers):
        start("worker", f"worker-{index}")
    file = api.json("POST", "/v1/files", silence())
    request = json.dumps({"task": "inpaint", "inputs": {"audio": file["id"]}, "config": {"gaps": []}}).encode()

    before, began = database.load(), time.monotonic()
    for _ in range(jobs):
        api.call("POST", "/v1/jobs", request)
    while any(api.json("GET", f"/v1/jobs?status={status}&limit=1")["jobs"] for status in ("queued", "running")):
        time.sleep(0.1)
    seconds, sessions = time.monotonic() - began, len(database.sessions())
    if api.json("GET", "/v1/jobs?status=failed&limit=1")["jobs"]:
        raise SystemExit("a job failed")
    busy = database.load()
    time.sleep(IDLE_SECONDS - REPORT_SECONDS)
    idle = database.load()
    print(
        f"{workers:7}  {jobs / seconds:6.0f}  {sessions:11}  {(busy[0] - before[0]) / jobs:16.1f}"
        f"  {1000 * (busy[1] - before[1]) / jobs:11.1f}  {(idle[0] - busy[0]) / IDLE_SECONDS:19.1f}"
        f"  {1000 * (idle[1] - busy[1]) / IDLE_SECONDS:14.1f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", default="target/release/wavemend")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8, 24])
    parser.add_argument("--jobs", type=int, default=600)
    options = parser.parse_args()
    print("workers  jobs/s  connections  transactions/job  core-ms/job  idle transactions/s  idle core-ms/s")
    for workers in options.workers:
        with ExitStack() as stack:
            measure(options.binary, workers, options.jobs, stack)


if __name__ == "__main__":
    main()
