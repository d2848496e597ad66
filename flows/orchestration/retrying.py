"""Retrying, within Prefect's server, the requests that find its database busy.

On SQLite, a request that reads and then writes gets 503 at once if anything else wrote in between. Prefect's
Python client tries again. Its dashboard does not, so a form submitted during a run would be dropped.
"""

import asyncio
from typing import Any

_PAUSES = tuple(0.01 * 1.4**attempt for attempt in range(16))
"""Seconds. A clash is usually over in milliseconds, and a database that is down should soon be reported."""


def retrying(app: Any) -> Any:
    """Wrap an ASGI application. A request that got 503 was rolled back, so it is safe to repeat."""

    async def wrapped(scope: Any, receive: Any, send: Any) -> None:
        received: list[Any] = []

        async def is_busy(last: bool) -> bool:
            replayed, busy = list(received), False

            async def replay() -> Any:
                if replayed:
                    return replayed.pop(0)
                received.append(await receive())
                return received[-1]

            async def forward(message: Any) -> None:
                nonlocal busy
                busy = busy or (message.get("status") == 503 and not last)
                if not busy:
                    await send(message)

            try:
                # Routing changes the scope.
                await app(dict(scope), replay, forward)
            except Exception:  # The application raises the database's error after it has answered.
                if not busy:
                    raise
            return busy

        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        for pause in _PAUSES:
            if not await is_busy(last=False):
                return
            await asyncio.sleep(pause)
        await is_busy(last=True)

    return wrapped
