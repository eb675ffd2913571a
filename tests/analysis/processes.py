"""Real processes for the tests. As a script, this runs one job on the devices and hosts that it is given."""

import contextlib
import dataclasses
import hashlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

from jaxprice.analysis import connect, grid, summarize_grid
from jaxprice.io.stores import write_grid
from tests.analysis.bonds import Bond, price

# Primes, so that nothing divides evenly, and one axis is longer than a block.
AXES = {"rate": np.linspace(-0.01, 0.1, 7), "maturity": np.linspace(0, 40, 70_001)}


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@contextlib.contextmanager
def python(*arguments, devices=1, **variables):
    """A child process, which does not outlive the block."""
    # A proxy or a bind address in the environment would take the traffic off the loopback interface.
    inherited = {k: v for k, v in os.environ.items() if "proxy" not in k.lower() and "COORDINATOR" not in k}
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices), "JAX_ENABLE_X64": "1"}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env=inherited | settings | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def output(process):
    out, errors = process.communicate(timeout=280)
    assert process.returncode == 0, errors
    return out


def job(folder):
    table = grid(price, Bond(), AXES, greeks=["rate"])
    summaries = summarize_grid(price, Bond(), AXES, greeks=["rate"])
    results = {
        "grid": hashlib.sha256(table.values.tobytes() + table.greeks["rate"].tobytes()).hexdigest(),
        "summary": {name: dataclasses.asdict(summary) for name, summary in summaries.items()},
        "written": write_grid(folder, price, Bond(), AXES, greeks=["rate"], rows_per_part=150_001),
        "devices": jax.local_device_count(),
    }
    return json.loads(json.dumps(results))


def failures(folder, process_id):
    """What this process is told when process 1 alone has a different case, or an invalid one."""
    attempts = [
        lambda: summarize_grid(price, Bond(face=100 + process_id), AXES, greeks=["rate"]),
        lambda: write_grid(folder, price, Bond(face=100 + process_id), AXES, greeks=["rate"]),
        lambda: write_grid(folder, price, Bond(face=1 - process_id), AXES, greeks=["rate"]),
    ]
    for attempt in attempts:
        try:
            attempt()
        except ValueError as error:
            yield str(error)


def listening():
    """The addresses on which this process listens, as Linux prints them."""
    sockets = {str(path.resolve()).rpartition("/")[2] for path in Path("/proc/self/fd").glob("*")}
    rows = [line.split() for table in Path("/proc/self/net").glob("tcp*") for line in table.read_text().splitlines()]
    return [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


if __name__ == "__main__":
    folder, *host = sys.argv[1:]
    if host:
        connect(host[0], 2, int(host[1]))
    report = job(folder) | {"listening": listening()}
    print(json.dumps(report | ({"failures": list(failures(f"{folder}-other", int(host[1])))} if host else {})))
