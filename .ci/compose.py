"""Runs the services of docker-compose.yml as plain processes, and declips the example through each set-up.

Commands and variables come from the compose file and the Dockerfile. Only addresses and folders are
replaced, by those of .ci/servers, through which this is run: .ci/servers python3 .ci/compose.py BINARY
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

import yaml

BINARY = sys.argv[1]


def environment(service: dict[str, Any], folder: Path) -> dict[str, str]:
    image = dict(re.findall(r"(WAVEMEND_\w+)=(\S+)", Path("Dockerfile").read_text()))
    variables: dict[str, str] = image | service.get("environment", {})
    variables |= {"PATH": os.environ["PATH"], "WAVEMEND_LISTEN": "127.0.0.1:0", "WAVEMEND_DATA_DIR": str(folder)}
    if "AWS_ENDPOINT" in variables:
        variables["AWS_ENDPOINT"] = os.environ["WAVEMEND_TEST_S3"]
        address = os.environ["WAVEMEND_TEST_POSTGRES"].rsplit("@", 1)[1]
        variables["WAVEMEND_DATABASE_URL"] = variables["WAVEMEND_DATABASE_URL"].replace("postgres:5432", address)
    return variables


def start(service: dict[str, Any], stack: ExitStack) -> str:
    """Starts a node, and returns its address once its health check would pass."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    log = folder / "log"
    command = [BINARY, *service["command"]]
    process = subprocess.Popen(command, env=environment(service, folder), stderr=stack.enter_context(log.open("w")))
    stack.enter_context(process)
    stack.callback(process.terminate)
    for _ in range(600):
        if found := re.search(r'listening on (http://[\d.:]+)"', log.read_text()):
            build_opener(ProxyHandler({})).open(f"{found[1]}/readyz").close()
            return found[1]
        time.sleep(0.1)
    sys.exit(log.read_text())


def declip_example(server: str) -> None:
    example = build_opener(ProxyHandler({})).open(f"{server}/examples/clipped.wav").read()
    command = [BINARY, "declip", "-", "--quality", "fast", "--server", server]
    repaired = subprocess.run(command, input=example, stdout=subprocess.PIPE, env={}, check=True, timeout=120).stdout
    if not repaired.startswith(b"RIFF"):
        sys.exit("the result is not a WAV file")


def main() -> None:
    validated = subprocess.check_output(["docker-compose", "--profile", "fleet", "config"])
    services = yaml.safe_load(validated)["services"]
    with ExitStack() as stack:
        declip_example(start(services["wavemend"], stack))

        subprocess.run(
            ["psql", "-Xqc", "CREATE DATABASE wavemend", os.environ["WAVEMEND_TEST_POSTGRES"] + "/postgres"], check=True
        )
        bucket = services["bucket"]
        command = [word.replace("$$", "$") for word in bucket["entrypoint"] + bucket["command"]]
        subprocess.run(command, env=environment(bucket, Path()), check=True)
        api, *_ = (start(services[name], stack) for name in ("api", "worker", "worker"))
        declip_example(api)
    print("both set-ups of docker-compose.yml repair the example")


if __name__ == "__main__":
    main()
