"""Runs a coroutine so that Ctrl-C and SIGTERM both let it clean up."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(
    work: Coroutine[Any, Any, None], loop_factory: Callable[[], asyncio.AbstractEventLoop] | None = None
) -> None:
    """Raises `KeyboardInterrupt` after either signal, once `work` has been cancelled and has ended."""
    stopped = False

    async def main() -> None:
        task, loop = asyncio.current_task(), asyncio.get_running_loop()

        def stop() -> None:
            nonlocal stopped
            # A second signal must not cut the cleaning up short.
            if task is not None and not stopped:
                stopped = task.cancel()

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                with suppress(NotImplementedError):  # Windows, where the runner itself handles Ctrl-C
                    loop.add_signal_handler(number, stop)
        await work

    with asyncio.Runner(loop_factory=loop_factory) as runner:
        try:
            runner.run(main())
        except asyncio.CancelledError:
            if not stopped:
                raise
    if stopped:
        raise KeyboardInterrupt
