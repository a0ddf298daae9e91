"""Runs work on a background thread and hands what comes of it to the main thread."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any

import qt

YIELD_SECONDS = 0.01
CATCH_UP_TICKS = 6


def _nothing(*arguments: Any) -> None:
    pass


@dataclass(eq=False)
class Job:
    """`work(job)` runs on the worker and must not touch MRML, Qt or translation. The rest runs on the main thread."""

    work: Callable[["Job"], Any]
    onDone: Callable[[Any], None]
    onError: Callable[[Exception], None]
    onStep: Callable[[Any], None] = _nothing
    check: Callable[[], None] = _nothing  # raises to stop the job
    isTask: bool = False  # the user waits for it
    cancelled: threading.Event = field(default_factory=threading.Event)  # once set, nothing more is delivered
    steps: deque[Any] = field(default_factory=deque)
    stride: int = 1


class Worker:
    """One job at a time, so that a cancelled job has let go of the pyramids before the next one takes them."""

    def __init__(self) -> None:
        self._thread = futures.ThreadPoolExecutor(1, "LieRegistration")
        self._jobs: dict[Job, futures.Future[Any]] = {}
        self._timer = qt.QTimer()
        self._timer.interval = 0

    @property
    def isIdle(self) -> bool:
        return not self._jobs

    @property
    def running(self) -> list[Job]:
        return [job for job in self._jobs if not job.cancelled.is_set()]

    def start(self, job: Job) -> None:
        if self.isIdle:
            self._timer.connect("timeout()", self._onTick)
            self._timer.start()
        self._jobs[job] = self._thread.submit(job.work, job)

    def wait(self) -> None:
        """Block until every job has been delivered, including those that others start."""
        while self._jobs:
            futures.wait([next(iter(self._jobs.values()))])
            self._deliverAll()

    def stop(self) -> None:
        for job in self._jobs:
            job.cancelled.set()
        self.wait()

    def _onTick(self) -> None:
        # Slicer's idle event loop holds the GIL, which would starve the worker. So the loop is never left idle,
        # and does its waiting here, where the GIL is free.
        time.sleep(YIELD_SECONDS)
        self._deliverAll()

    def _deliverAll(self) -> None:
        for job, future in list(self._jobs.items()):
            ended = future.done() and (job.cancelled.is_set() or not job.steps)
            if ended and job in self._jobs:  # a callback may have waited for it already
                self._forget(job)
            if not job.cancelled.is_set():
                self._deliver(job, future if ended else None)

    def _forget(self, job: Job) -> None:
        del self._jobs[job]
        if self.isIdle:
            self._timer.stop()
            self._timer.disconnect("timeout()", self._onTick)  # a connection would keep this object alive

    def _deliver(self, job: Job, ended: futures.Future[Any] | None) -> None:
        try:
            job.check()
            if ended is None:
                self._showNextStep(job)
                return
            value = ended.result()
        except Exception as error:
            job.cancelled.set()
            job.onError(error)
        else:
            job.cancelled.set()
            job.onDone(value)

    def _showNextStep(self, job: Job) -> None:
        """Skips some steps when the views cannot keep up, yet lets the volume slide rather than jump."""
        job.stride = max(job.stride, len(job.steps) // CATCH_UP_TICKS) if job.steps else 1
        due = [job.steps.popleft() for _ in range(min(job.stride, len(job.steps)))]
        if due:
            job.onStep(due[-1])
