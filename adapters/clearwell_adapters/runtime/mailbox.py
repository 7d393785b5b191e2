"""How other threads and signal handlers get work done on the loop's thread."""

import contextlib
import socket
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class Mailbox:
    def __init__(self) -> None:
        self._work: deque[Callable[[], object]] = deque()
        self.bell, self.rope = socket.socketpair()  # the loop selects on `bell`
        self.bell.setblocking(False)
        self.rope.setblocking(False)

    def post(self, work: Callable[[], object]) -> None:
        self._work.append(work)
        with contextlib.suppress(OSError):  # full: it is ringing already
            self.rope.send(b"\0")

    def ask(self, question: Callable[[], T], timeout_s: float) -> T:
        """Wait for the loop's answer. After a TimeoutError, the work is not started."""
        future: Future[T] = Future()

        def answer() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(question())
                except Exception as error:
                    future.set_exception(error)

        self.post(answer)
        try:
            return future.result(timeout_s)
        except TimeoutError:
            if future.cancel():
                raise
            return future.result()

    def run_waiting(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self.bell.recv(4096)
        for _ in range(len(self._work)):
            self._work.popleft()()
