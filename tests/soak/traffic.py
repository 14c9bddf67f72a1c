"""Runs the callers side by side, and lets others follow their progress or hold them back."""

import asyncio
from contextlib import asynccontextmanager

from tests.support.waiting import eventually


class Traffic:
    def __init__(self, total, before_each):
        self.started = 0
        self._total = total
        self._before_each = before_each
        self._busy = 0
        self._gate = asyncio.Lock()

    @property
    def over(self):
        return self.started >= self._total

    async def drive(self, caller):
        while True:
            async with self._gate:
                if self.over:
                    return
                self.started += 1
                self._busy += 1
            self._before_each()
            try:
                await caller.operate()
            finally:
                self._busy -= 1

    async def reach(self, count):
        await eventually(lambda: self.started >= count or self.over, patience=float("inf"))

    @asynccontextmanager
    async def paused(self):
        async with self._gate:
            await eventually(lambda: not self._busy, patience=float("inf"))
            yield
