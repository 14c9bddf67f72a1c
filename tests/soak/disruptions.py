"""Disturbs the replicas, Redis and the tokens, one at a time while the traffic runs."""

import asyncio
import signal

import tomli_w

from tests.soak.report import Breach
from tests.support.waiting import eventually

# Each kind, with how often it comes in one round.
KINDS = {
    "replica-killed": 2,
    "replica-paused": 3,
    "rolling-restart": 1,
    "settings-reloaded": 2,
    "redis-killed": 1,
    "redis-frozen": 1,
    "redis-full": 1,
    "redis-flushed": 1,
    "redis-failed-over": 1,
    "redis-switched-over": 1,
    "entity-updates-changed": 1,
    "tokens-expired": 1,
}
_PAUSE_SECONDS = (1, 15)


class Disruptions:
    def __init__(self, rig, traffic, chance, report):
        self._rig = rig
        self._traffic = traffic
        self._chance = chance
        self._report = report

    async def run(self, kinds, average_gap):
        deck = [getattr(self, kind.replace("-", "_")) for kind in kinds for _ in range(KINDS[kind])]
        while True:
            # Dealt like cards, so that every run meets every kind.
            for disrupt in self._chance.sample(deck, len(deck)):
                gap = self._chance.randint(average_gap // 2, average_gap * 3 // 2)
                await self._traffic.reach(self._traffic.started + gap)
                if self._traffic.over:
                    return
                name = disrupt.__name__.replace("_", " ")
                self._report.note(f"DISRUPTION {name}")
                await disrupt()
                self._report.note(f"END of {name}")
                self._report.disruptions[name] += 1

    async def replica_paused(self):
        """Its locks run out, and it then goes on in the middle of whatever it did."""
        replica = self._chance.choice(self._rig.replicas)
        seconds = self._chance.uniform(*_PAUSE_SECONDS)
        self._report.note(f"{replica.output.parent.name} stands still for {seconds:.1f} s")
        self._rig.serving.remove(replica)
        self._rig.paused = replica
        replica.process.send_signal(signal.SIGSTOP)
        try:
            await asyncio.sleep(seconds)
        finally:
            replica.process.send_signal(signal.SIGCONT)
            self._rig.paused = None
        self._rig.serving.append(replica)

    async def replica_killed(self):
        # The first replica lives through the whole run, so that a leak has time to show.
        replica = self._chance.choice(self._rig.replicas[1:])
        self._rig.serving.remove(replica)
        await replica.kill()
        await replica.start()
        self._rig.serving.append(replica)

    async def settings_reloaded(self):
        """Every connection and the webhook are built anew, under the requests in flight."""
        settings, replicas = self._rig.settings, self._rig.replicas
        for table in (*settings["connections"].values(), *settings["webhooks"].values()):
            table["timeout"] = table.get("timeout", 15) + 0.001
        before = await self._loading_times()
        for replica in replicas:
            draft = replica.config.with_suffix(".draft")
            draft.write_text(tomli_w.dumps(settings))
            draft.replace(replica.config)

        async def all_reloaded():
            await asyncio.sleep(0.3)
            return before.isdisjoint(await self._loading_times())

        await eventually(all_reloaded, patience=60, what="every replica to reload")

    async def _loading_times(self):
        replicas = (await self._rig.replicas[0].client.get("/v1/admin/status")).json()["replicas"]
        return {each["settings_loaded_at"] for each in replicas}

    async def rolling_restart(self):
        for replica in self._rig.replicas[1:]:
            self._rig.serving.remove(replica)
            await replica.stop()
            if cut_off := replica.events("stopped")[-1]["cut_off"]:
                self._report.breach(Breach.UNFINISHED, f"a restart cut {cut_off} requests off")
            await replica.start()
            self._rig.serving.append(replica)

    async def redis_failed_over(self):
        await self._fail_over(kill=True)

    async def redis_switched_over(self):
        await self._fail_over(kill=False)

    async def redis_killed(self):
        async with self._rig.redis_away():
            self._rig.redis.kill()
            await self._a_while()
            await asyncio.to_thread(self._rig.redis.start)
            await asyncio.to_thread(self._rig.sentinel.heal)

    async def redis_frozen(self):
        async with self._rig.redis_away():
            self._rig.redis.freeze()
            await self._a_while()
            self._rig.redis.thaw()

    async def redis_full(self):
        async with self._rig.redis_away():
            self._rig.redis.client.config_set("maxmemory", 1)
            await self._a_while()
            self._rig.redis.client.config_set("maxmemory", 0)

    async def redis_flushed(self):
        # A flush forgets every Idempotency-Key, so it must not fall between a POST and its repeat.
        async with self._traffic.paused():
            await asyncio.sleep(1)  # for 4hse's index, since the notes of recent writes go too
            self._rig.redis.client.flushall()
            await self._rig.wait_for_polls()

    async def entity_updates_changed(self):
        manner = self._chance.choice(["applied", "refused", "ignored"])
        self._rig.vendors["bullhorn"].switches.entity_updates = manner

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

    async def _fail_over(self, *, kill):
        async with self._rig.redis_away():
            await asyncio.to_thread(self._rig.sentinel.fail_over, kill=kill)
            await asyncio.to_thread(self._rig.sentinel.heal)
