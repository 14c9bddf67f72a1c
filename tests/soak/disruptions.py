"""Kills replicas, breaks Redis and ends tokens, one at a time while the traffic runs."""

import asyncio

from tests.support.waiting import eventually

_OPERATIONS_BETWEEN = (100, 300)


class Disruptions:
    def __init__(self, rig, traffic, chance, report):
        self._rig = rig
        self._traffic = traffic
        self._chance = chance
        self._report = report

    async def run(self):
        deck = [self.replica_killed] * 2 + [self.redis_killed, self.redis_frozen]
        deck += [self.redis_full, self.redis_flushed, self.tokens_expired]
        while True:
            # Dealt like cards, so that every run meets every kind.
            for disrupt in self._chance.sample(deck, len(deck)):
                gap = self._chance.randint(*_OPERATIONS_BETWEEN)
                await self._traffic.reach(self._traffic.started + gap)
                if self._traffic.over:
                    return
                await disrupt()
                self._report.disruptions[disrupt.__name__.replace("_", " ")] += 1

    async def replica_killed(self):
        # The first replica lives through the whole run, so that a leak has time to show.
        replica = self._chance.choice(self._rig.replicas[1:])
        self._rig.serving.remove(replica)
        await replica.kill()
        await replica.start()
        self._rig.serving.append(replica)

    async def redis_killed(self):
        self._rig.redis.kill()
        await self._a_while()
        await asyncio.to_thread(self._rig.redis.start)

    async def redis_frozen(self):
        self._rig.redis.freeze()
        await self._a_while()
        self._rig.redis.thaw()

    async def redis_full(self):
        self._rig.redis.client.config_set("maxmemory", 1)
        await self._a_while()
        self._rig.redis.client.config_set("maxmemory", 0)

    async def redis_flushed(self):
        # A flush forgets every Idempotency-Key, so it must not fall between a POST and its repeat.
        async with self._traffic.paused():
            self._rig.redis.client.flushall()

    async def tokens_expired(self):
        vendors = self._rig.vendors.values()
        before = [vendor.sign_ins for vendor in vendors]
        for vendor in vendors:
            vendor.expire_tokens()

        def renewed():
            return all(each.sign_ins > count for each, count in zip(vendors, before, strict=True))

        # A kill between hh.ru's refresh and its saving would lose the account for good.
        await eventually(lambda: renewed() or self._traffic.over, patience=float("inf"))

    async def _a_while(self):
        await asyncio.sleep(self._chance.uniform(0.1, 2))
