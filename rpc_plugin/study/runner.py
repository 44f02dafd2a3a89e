"""The loop that feeds the workers, stores what they return and reports what remains."""

from __future__ import annotations

import heapq
import math
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import timedelta
from typing import Any

from rpc_plugin.study.schedule import Schedule
from rpc_plugin.study.signals import deferred_signals
from rpc_plugin.study.store.writer import ResultsFile
from rpc_plugin.study.workers import Workers

Progress = Callable[[str, float, float], None]
"""Takes a line of text, the work done and the work in all."""

_POLL_SECONDS = 0.1
_REPORT_SECONDS = 0.5
_SAVE_SECONDS = (0.2, 30.0)
"""Between these bounds, a save follows after 5% of the time run so far: a kill loses no more."""


class Runner:
    """One call of ``collect``. Only the calling thread touches the schedules and the file."""

    def __init__(
        self, schedules: Sequence[Schedule], file: ResultsFile, workers: Workers, report: Progress
    ) -> None:
        self._schedules, self._file, self._workers, self._report = schedules, file, workers, report
        self._ready: list[tuple[float, int]] = []
        self._running: dict[Future[Any], tuple[int, range | None]] = {}
        self._returned: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._changed = set(range(len(schedules)))
        self._count = 0
        self._work_done = 0.0
        self._started = time.monotonic()
        for index, schedule in enumerate(schedules):
            if not schedule.finished:
                self._enqueue(index)

    def run(self, deadline: float) -> None:
        """Work until every task is finished, the deadline passes or a signal comes."""
        save_at = report_at = 0.0
        with deferred_signals() as caught:
            try:
                while (self._ready or self._running) and not caught:
                    if (now := time.monotonic()) >= deadline:
                        break
                    if now >= save_at:
                        self._save()
                        shortest, longest = _SAVE_SECONDS
                        save_at = now + min(max((now - self._started) / 20, shortest), longest)
                    if now >= report_at:
                        self._count = self._workers.count()
                        self._report(*self._status(now, deadline))
                        report_at = time.monotonic() + _REPORT_SECONDS
                    self._feed()
                    self._gather()
            finally:
                if self._workers.halt:
                    self._workers.halt.set()
                try:
                    self._save()
                finally:
                    for future in self._running:
                        future.cancel()

    def _enqueue(self, index: int) -> None:
        heapq.heappush(self._ready, (self._schedules[index].priority(), index))

    def _feed(self) -> None:
        while self._ready:
            schedule = self._schedules[self._ready[0][1]]
            if len(self._running) >= self._workers.slots(self._count, schedule.bytes):
                break
            _, index = heapq.heappop(self._ready)
            ensemble, piece = schedule.ensemble, None
            if schedule.side is None:
                future = self._workers.submit(ensemble.choose_side)
            else:
                piece = schedule.take()
                job = schedule.side, schedule.seed, piece.start, piece.stop
                future = self._workers.submit(ensemble.sample, *job)
                if schedule.piece:
                    self._enqueue(index)
            self._running[future] = index, piece
            future.add_done_callback(self._returned.put)

    def _gather(self) -> None:
        try:
            future = self._returned.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return
        index, piece = self._running.pop(future)
        schedule, value = self._schedules[index], self._workers.result(future)
        was_waiting = schedule.piece is None
        if piece is None:
            schedule.begin(value)
        else:
            schedule.record(piece, value)
            self._work_done += len(piece) * schedule.work
        self._changed.add(index)
        if was_waiting and schedule.piece:
            self._enqueue(index)

    def _save(self) -> None:
        changed, self._changed = sorted(self._changed), set()
        self._file.append([row for index in changed for row in self._schedules[index].new_rows()])

    def _status(self, now: float, deadline: float) -> tuple[str, float, float]:
        waiting = [schedule for schedule in self._schedules if not schedule.finished]
        estimates = [schedule.work_left() for schedule in waiting]
        left, elapsed = sum(work for work, _ in estimates), now - self._started
        unknown = sum(not known for _, known in estimates)
        text = f"{len(waiting)} of {len(self._schedules)} tasks left"
        if not self._count:
            text += ", waiting for workers"
        elif self._work_done:
            seconds = left * elapsed / self._work_done
            if seconds > deadline - now:
                text += f", stopping in {_duration(deadline - now)}"
            else:
                text += f", {'at least' if unknown else 'about'} {_duration(seconds)} to go"
            text += f", {unknown} not yet resolved" if unknown else ""
        # A task of unknown size keeps its share of the bar empty.
        left = max(left, self._work_done * unknown / len(self._schedules))
        return text, self._work_done, max(self._work_done + left, 1.0)


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=math.ceil(min(seconds, 1e12))))
