"""Several processes working on one grid, through `jax.distributed`.

Each process computes on its own devices, and they exchange only short messages, through the coordinator.
"""

import contextlib
import itertools
import json
import os
import socket
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import jax

_rounds = itertools.count()


def connect(coordinator: str, processes: int, process_id: int) -> None:
    """Join the processes that share this coordinator, `HOST:PORT` of process 0. Call it before JAX computes.

    No cluster is looked for, and the only port opened is the coordinator's, on that address alone.
    """
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise ValueError(f"the coordinator must be HOST:PORT, the address of process 0, got {coordinator!r:.80}")
    if processes < 1:
        raise ValueError(f"the number of processes must be at least 1, got {processes}")
    if not 0 <= process_id < processes:
        raise ValueError(f"the process id must be from 0 to {processes - 1}, got {process_id}")
    address = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator)
    if process_id == 0:
        _require_free(address)
    # The collectives would listen on further ports, and the preemption service would ignore a request to terminate.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
        shutdown_timeout_seconds=30,  # All finish together, so only a process that was interrupted waits this long.
    )


def _require_free(address: str) -> None:
    # JAX crashes the process when it cannot listen.
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except OSError as error:
        raise OSError(f"process 0 cannot listen on {address}: {error.strerror}") from None


def on_every_process(work: Callable[[], Any]) -> list[Any]:
    """Run `work`, wait for the other processes to do so, and return what each got, which JSON must be able to hold.

    If any process fails they all raise, so that none waits for ever.
    """
    if jax.process_count() == 1:
        return [work()]
    with _telling_of_failure():
        result = work()
    return _results(result)


@contextlib.contextmanager
def all_or_none(task: str) -> Iterator[None]:
    """If the block fails on any process, or the processes were started for different tasks, they all raise."""
    if jax.process_count() == 1:
        yield
        return
    with _telling_of_failure():
        yield
    first, *others = _results(task)
    for index, other in enumerate(others, 1):
        if other != first:
            raise ValueError(f"process {index} runs {other}, and process 0 {first}")


@contextlib.contextmanager
def _telling_of_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _exchange({"error": str(error) or type(error).__name__, "bad_input": isinstance(error, ValueError)})
        raise


def _results(own: Any) -> list[Any]:
    messages = _exchange({"result": own})
    for index, message in enumerate(messages):
        if "error" in message:
            raise (ValueError if message["bad_input"] else OSError)(f"process {index} failed: {message['error']}")
    return [message["result"] for message in messages]


def _exchange(message: Any) -> list[Any]:
    # JAX has no public name for the coordinator's store. Its collectives would time out on a slow process.
    from jax._src.distributed import global_state

    store: Any = global_state.client
    prefix = f"jaxprice/{next(_rounds)}"
    store.key_value_set_bytes(f"{prefix}/{jax.process_index()}", zlib.compress(json.dumps(message).encode()))

    def receive(index: int) -> Any:
        while True:  # Short waits let Ctrl-C through. If a process dies, JAX's heartbeat ends the others.
            try:
                return json.loads(zlib.decompress(store.blocking_key_value_get_bytes(f"{prefix}/{index}", 2000)))
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise

    return [receive(index) for index in range(jax.process_count())]
