"""Runs coroutines on the main thread, and the jobs that they await on a background thread."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Hashable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import qt
from slicer.i18n import tr as _

from liereg import Cancelled, InputError

YIELD_SECONDS = 0.01
CATCH_UP_TICKS = 6

Value = TypeVar("Value")
Routine = Coroutine[Any, Any, Any]


def nothing(*arguments: Any) -> None:
    pass


@dataclass(eq=False)
class Job(Generic[Value]):
    """`work(job)` runs on the worker and must not touch MRML, Qt or translation. Awaiting the job gives its value."""

    work: Callable[["Job[Any]"], Value]
    onStep: Callable[[Any], None] = nothing  # gets, on the main thread, what the work appends to `steps`
    check: Callable[[], None] = nothing  # raises to stop the job
    cancelled: threading.Event = field(default_factory=threading.Event)  # once set, nothing more is delivered
    steps: deque[Any] = field(default_factory=deque)
    stride: int = 1

    def __await__(self) -> Generator["Job[Value]", Value, Value]:
        return (yield self)


@dataclass(eq=False)
class Task:
    routine: Routine
    onDone: Callable[[Any], None] = nothing
    onError: Callable[[Exception], None] = nothing
    isForeground: bool = True  # the user waits for it, and can cancel it
    job: Job[Any] | None = None  # what it awaits


class Worker:
    """One job at a time, in order, so that a cancelled job has let go of the pyramids before the next takes them."""

    def __init__(self) -> None:
        self.onProgress: Callable[[], None] = nothing  # called after a task has gone on or ended
        self._thread = futures.ThreadPoolExecutor(1, "LieRegistration")
        self._tasks: list[Task] = []
        self._jobs: dict[Job[Any], tuple[Task, futures.Future[Any]]] = {}
        self._timer = qt.QTimer()
        self._timer.interval = 0

    @property
    def isIdle(self) -> bool:
        return not self._jobs

    @property
    def isBusy(self) -> bool:
        return any(task.isForeground for task in self._tasks)

    def start(self, task: Task) -> None:
        """Runs the task up to its first job. What it raises until then is raised here."""
        if task.isForeground and self.isBusy:
            task.routine.close()
            raise InputError(_("Still working. Wait, or cancel first."))
        self._tasks.append(task)
        if error := self._advance(task):
            raise error

    def cancel(self, task: Task | None = None) -> None:
        """Raises Cancelled at once in this task, or the foreground one. The thread stops in its own time."""
        for each in [task] if task else [each for each in self._tasks if each.isForeground]:
            if each.job:
                self._resume(each, error=Cancelled())

    def cancelAll(self) -> None:
        for task in list(self._tasks):
            self.cancel(task)

    def wait(self) -> None:
        """Block until every job has been delivered, including those that are started meanwhile."""
        while self._jobs:
            futures.wait([next(iter(self._jobs.values()))[1]])
            self._deliverAll()

    def _advance(self, task: Task, value: Any = None, error: Exception | None = None) -> Exception | None:
        """Run the task until it awaits a job or ends. Returns the error with which it ended."""
        try:
            task.job = job = task.routine.throw(error) if error else task.routine.send(value)
        except StopIteration as end:
            self._tasks.remove(task)
            task.onDone(end.value)
        except Exception as failure:
            self._tasks.remove(task)
            return failure
        else:
            if self.isIdle:
                self._timer.connect("timeout()", self._onTick)
                self._timer.start()
            self._jobs[job] = task, self._thread.submit(lambda: None if job.cancelled.is_set() else job.work(job))
        return None

    def _resume(self, task: Task, value: Any = None, error: Exception | None = None) -> None:
        if task.job:
            task.job.cancelled.set()
        task.job = None
        if failure := self._advance(task, value, error):
            task.onError(failure)
        if task.isForeground or not isinstance(error, Cancelled):
            self.onProgress()

    def _onTick(self) -> None:
        # Slicer's idle event loop holds the GIL, which would starve the worker. So the loop is never left idle,
        # and does its waiting here, where the GIL is free.
        time.sleep(YIELD_SECONDS)
        self._deliverAll()

    def _deliverAll(self) -> None:
        for job, (task, future) in list(self._jobs.items()):
            ended = future.done() and (job.cancelled.is_set() or not job.steps)
            if ended and job in self._jobs:  # a callback may have waited for it already
                self._forget(job)
            if job.cancelled.is_set():
                continue
            try:
                job.check()
                value = future.result() if ended else self._showNextStep(job)
            except Exception as error:
                self._resume(task, error=error)
            else:
                if ended:
                    self._resume(task, value)

    def _forget(self, job: Job[Any]) -> None:
        del self._jobs[job]
        if self.isIdle:
            self._timer.stop()
            self._timer.disconnect("timeout()", self._onTick)  # a connection would keep this object alive

    def _showNextStep(self, job: Job[Any]) -> Any:
        """Skips some steps when the views cannot keep up, yet lets the volume slide rather than jump."""
        job.stride = max(job.stride, len(job.steps) // CATCH_UP_TICKS) if job.steps else 1
        due = [job.steps.popleft() for _step in range(min(job.stride, len(job.steps)))]
        if due:
            job.onStep(due[-1])


class Latest(Generic[Value]):
    """A value that is made in the background, and made again whenever what it depends on changes."""

    def __init__(self, worker: Worker) -> None:
        self.value: Value | None = None
        self.error: Exception | None = None
        self._worker = worker
        self._key: Hashable = None
        self._task: Task | None = None

    @property
    def isPending(self) -> bool:
        return bool(self._task and self._task.job)

    def has(self, key: Hashable) -> bool:
        return key == self._key

    def want(self, key: Hashable, make: Callable[[], Coroutine[Any, Any, Value]]) -> Value | None:
        """The value for this key, or None until it is there."""
        if not self.has(key):
            self.drop()
            self._key, self._task = key, Task(make(), self._keep, self._fail, isForeground=False)
            try:
                self._worker.start(self._task)
            except Exception as error:
                self._fail(error)
        return self.value

    def drop(self) -> None:
        if self._task:
            self._worker.cancel(self._task)
        self._key = self._task = self.value = self.error = None

    def _keep(self, value: Value) -> None:
        self.value = value

    def _fail(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self._key = None
            return
        self.error = error
        if not isinstance(error, InputError):
            logging.error("Lie Registration met an unexpected error.", exc_info=error)
