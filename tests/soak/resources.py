"""Watches one replica's descriptors and memory, and every replica's spool."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from tests.soak.report import Breach
from tests.support.waiting import eventually

_MIB = 1 << 20
_MEMORY_ALLOWANCE = 16 * _MIB  # the allocator keeps the buffers of a large upload or two
_REDIS_CONNECTIONS = 24  # the pool, the heartbeat, the feeds' waits, and Sentinel
_WATCH_CONNECTIONS = 32  # the watches go round the pool, which keeps its connections alive
_IDLE_PATIENCE = 45  # idle connections to vendors close within 30 s


class Resources:
    def __init__(self, rig, report):
        self._rig = rig
        self._report = report
        self._process = psutil.Process(rig.replicas[0].process.pid)
        self._descriptors = self._memory = 0

    def take_baseline(self):
        """Call this once the replica is warm, and while no request runs."""
        self._descriptors = self._process.num_fds() - len(self._peer_ports())
        self._memory = self._process.memory_info().rss

    async def follow_memory(self, traffic, total):
        sizes = []
        for tenth in range(1, 11):
            await traffic.reach(total * tenth // 10)
            sizes.append(f"{self._process.memory_info().rss / _MIB:.0f}")
        self._report.figures["MiB after each tenth"] = ", ".join(sizes)

    async def compare(self):
        """Call this once the callers have closed their connections."""
        memory = self._process.memory_info().rss
        self._judge(
            "resident memory",
            f"{self._memory / _MIB:.1f} MiB when warm, {memory / _MIB:.1f} MiB at the end",
            grew=memory > self._memory + _MEMORY_ALLOWANCE,
        )
        with suppress(AssertionError):
            await eventually(lambda: self._kept_descriptors() <= self._descriptors, _IDLE_PATIENCE)
        descriptors = self._kept_descriptors()
        self._judge(
            "descriptors",
            f"{self._descriptors} when warm, {descriptors} at the end, besides the pools",
            grew=descriptors > self._descriptors,
        )
        # Spool files have no names, so one left open counts above, and in the gauge.
        files = len(list(Path(self._rig.settings["spool_dir"]).iterdir()))
        held = sum([await each.client.metric("spool_bytes") for each in self._rig.serving])
        self._judge("spool", f"{files} files, {held:.0f} bytes held", grew=files or held)

    def _kept_descriptors(self):
        sentinel = self._rig.sentinel
        redis = {each.port for each in (*sentinel.servers, *sentinel.sentinels)}
        peers = Counter(port in redis for port in self._peer_ports())
        allowed = min(peers[True], _REDIS_CONNECTIONS) + min(peers[False], _WATCH_CONNECTIONS)
        return self._process.num_fds() - allowed

    def _peer_ports(self):
        return [each.raddr.port for each in self._process.net_connections("tcp") if each.raddr]

    def _judge(self, name, figure, *, grew):
        self._report.figures[name] = figure
        if grew:
            self._report.breach(Breach.GROWTH, f"{name}: {figure}")
