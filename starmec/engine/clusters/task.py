"""The functions that are sent to workers. They are closures, and so are pickled by value.

They thus run even on a worker whose starmec is absent or differs, and the scheduler needs no starmec.
"""

from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import get_worker

from starmec.engine.worker.machine import release


def pickled_task(run: str) -> bytes:
    """A function from a pickled batch and its time limit to the worker's address, machine and answer.

    It publishes its child's notices under the topic `run`, each with the worker's address and the thread.
    """
    expected = release()

    def solve_cells(request: bytes, time_limit_s: float) -> tuple[str, Any, bytes]:
        try:
            import starmec.version

            found = f"{starmec.__version__}+{starmec.version.source_digest()}"
        except (ImportError, AttributeError):
            found = "none"
        if found != expected:
            raise ImportError(f"a worker has starmec version {found}, but the driver has {expected}")
        import threading

        from starmec.engine.worker import machine, supervisor

        worker, told = get_worker(), [""]

        def notify(text: str) -> None:
            if text != told[0]:
                told[0] = text
                worker.log_event(run, [worker.address, threading.get_ident(), text])

        try:
            answer = supervisor.run_batch(run, request, time_limit_s, notify)
        finally:
            notify("")
        return worker.address, machine.this_machine(), answer

    return cloudpickle.dumps(solve_cells)


def cleanup_task(run: str) -> Callable[[], None]:
    """A function that kills a worker's children for a run."""

    def end_run() -> None:
        from starmec.engine.worker import supervisor

        supervisor.end_run(run)

    return end_run
