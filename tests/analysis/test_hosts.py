import json
import socket
import sys

import pytest
from polars.testing import assert_frame_equal

from jaxprice.analysis import connect
from jaxprice.io.stores import scan_grid
from tests.analysis.processes import free_address, job, output, python


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return job(folder), scan_grid(folder).collect()


@pytest.mark.slow
def test_four_devices_give_the_digits_of_one(alone, tmp_path):
    with python("-m", "tests.analysis.processes", tmp_path, devices=4) as process:
        report = json.loads(output(process))
    assert report == alone[0] | {"devices": 4, "listening": []}
    assert_frame_equal(scan_grid(tmp_path).collect(), alone[1], check_exact=True)


@pytest.mark.slow
def test_two_processes_with_disks_of_their_own_give_the_digits_of_one(alone, tmp_path):
    address, folders = free_address(), [tmp_path / "0", tmp_path / "1"]
    with (
        python("-m", "tests.analysis.processes", folders[0], address, 0) as first,
        python("-m", "tests.analysis.processes", folders[1], address, 1, devices=3) as second,
    ):
        reports = [json.loads(output(process)) for process in (first, second)]

    for report in reports:
        assert (report["grid"], report["summary"]) == (alone[0]["grid"], alone[0]["summary"])
        assert report["failures"][0] == "process 1 has other inputs than process 0: face is 101.0, not 100.0"
        assert report["failures"][1] == "process 1 has other inputs than the rest: face is 101.0, not 100.0"
    assert reports[0]["failures"][2] == f"process 1 failed: {reports[1]['failures'][2]}"
    assert [report["written"] for report in reports] == [300_002, 190_005]
    for path in folders[1].iterdir():
        path.replace(folders[0] / path.name)
    assert_frame_equal(scan_grid(folders[0]).collect(), alone[1], check_exact=True)

    if sys.platform == "linux":
        [only] = reports[0]["listening"] + reports[1]["listening"]
        assert only.endswith(f"0100007F:{int(address.partition(':')[2]):04X}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("127.0.0.1", 2, 0), "must be HOST:PORT"),
        (("127.0.0.1:70000", 2, 0), "must be HOST:PORT"),
        (("127.0.0.1:1234", 0, 0), "at least 1"),
        (("127.0.0.1:1234", 2, 2), "from 0 to 1"),
    ],
)
def test_bad_addresses_are_refused_before_connecting(arguments, message):
    with pytest.raises(ValueError, match=message):
        connect(*arguments)


def test_a_port_in_use_is_named(monkeypatch):
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(OSError, match=r"cannot listen on 127.0.0.1"):
        connect(f"127.0.0.1:{server.getsockname()[1]}", 2, 0)
