"""Redis as companies run it: with a replica, under Sentinel, or as a cluster.

Each is a context manager. Its methods block, so call them with `asyncio.to_thread` while a gateway
in this process must go on. Nothing fails over unasked, however slow the machine is.
"""

import itertools
import json
import re
from contextlib import ExitStack, suppress

import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from tests.support.redis_server import OPEN, RedisServer, free_port, wait_until

SERVICE = "mymaster"
_NEVER_MS = 600_000


class Shard:
    def __init__(self, primary, replicas):
        self.primary = primary
        self.replicas = replicas

    @property
    def servers(self):
        return [self.primary, *self.replicas]

    def wait_for_replicas(self):
        """Until each replica has all that was written."""

        def caught_up():
            with self.primary.client.pipeline(transaction=False) as commands:
                commands.publish("replicated", "").wait(len(self.replicas), 200)
                return commands.execute()[1] == len(self.replicas)

        wait_until(caught_up, "the replicas")

    def follow_promotion(self):
        def promoted():
            roles = ((each, each.client.info("replication")["role"]) for each in self.replicas)
            return next((each for each, role in roles if role == "master"), None)

        successor = wait_until(promoted, "a promotion")
        self.replicas = [each for each in self.servers if each is not successor]
        self.primary = successor


class _Deployment:
    def __init__(self, directory, options, security):
        self.shards = []
        self._directories = (directory / f"node-{number}" for number in itertools.count())
        self._options = options
        self._security = security
        self._stack = ExitStack()

    def __enter__(self):
        with self._stack:
            self._start()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @property
    def settings(self):
        """The gateway's settings for it."""
        security = self._security
        own = {"redis_password": security.password, "ca_file": security.ca_file}
        return {"redis_url": self.url} | {name: value for name, value in own.items() if value}

    @property
    def servers(self):
        return [server for shard in self.shards for server in shard.servers]

    def shard_of(self, key):
        return self.shards[key_slot(key.encode()) * len(self.shards) // REDIS_CLUSTER_HASH_SLOTS]

    def _run(self, *options, **more):
        server = RedisServer(next(self._directories), *options, security=self._security, **more)
        return self._stack.enter_context(server)

    def _url(self, kind, servers):
        hosts = ",".join(f"127.0.0.1:{server.port}" for server in servers)
        return f"{self._security.scheme}+{kind}://{hosts}"


class ReplicatedRedis(_Deployment):
    """A primary and its replicas, with nothing to say which is which."""

    def __init__(self, directory, *options, replicas=1, security=OPEN):
        super().__init__(directory, options, security)
        self._replica_count = replicas

    @property
    def url(self):
        return self.shard.primary.url

    def fail_over(self, *, kill=True):
        """Promote a replica. The old primary is killed first, or else demoted afterwards."""
        if kill:
            self.shard.primary.kill()
        self.shard.replicas[0].client.replicaof("NO", "ONE")
        self.shard.follow_promotion()
        for replica in self.shard.replicas:
            if replica.alive:
                replica.client.replicaof("127.0.0.1", self.shard.primary.port)

    def heal(self):
        """Bring back what was killed or left behind, as replicas that have caught up."""
        for replica in self.shard.replicas:
            if not replica.alive:
                replica.start()
            replica.client.replicaof("127.0.0.1", self.shard.primary.port)
        self.shard.wait_for_replicas()

    def _start(self):
        primary, *replicas = (self._run(*self._options) for _ in range(1 + self._replica_count))
        self.shard = Shard(primary, replicas)
        self.shards = [self.shard]
        self.heal()


class SentinelRedis(ReplicatedRedis):
    """With `down_after` seconds, the sentinels also fail over by themselves."""

    def __init__(self, directory, *options, sentinels=1, down_after=None, **more):
        super().__init__(directory, *options, **more)
        self.sentinels = []
        self._sentinel_count = sentinels
        self._down_after_ms = int(down_after * 1000) if down_after else _NEVER_MS

    @property
    def url(self):
        return f"{self._url('sentinel', self.sentinels)}/{SERVICE}/0"

    @property
    def settings(self):
        password = self._security.password
        return super().settings | ({"sentinel_password": password} if password else {})

    def fail_over(self, *, kill=True):
        """Return at the promotion. Call `heal` before another."""
        if kill:
            self.shard.primary.kill()
        sentinel = next(each for each in self.sentinels if each.alive)
        wait_until(lambda: sentinel.client.sentinel_failover(SERVICE), "Sentinel to act")
        self.shard.follow_promotion()

    def heal(self):
        for sentinel in self.sentinels:
            wait_until(lambda each=sentinel: self._knows_the_primary(each), "Sentinel to agree")
        super().heal()

    def _knows_the_primary(self, sentinel):
        port = self.shard.primary.port
        return not sentinel.alive or sentinel.client.sentinel_master(SERVICE)["port"] == port

    def _start(self):
        super()._start()
        quorum = self._sentinel_count // 2 + 1
        lines = [
            f"sentinel monitor {SERVICE} 127.0.0.1 {self.shard.primary.port} {quorum}",
            f"sentinel down-after-milliseconds {SERVICE} {self._down_after_ms}",
            f"sentinel failover-timeout {SERVICE} 10000",
        ]
        if password := self._security.password:
            lines.append(f"sentinel auth-pass {SERVICE} {json.dumps(password, ensure_ascii=False)}")
        for _ in range(self._sentinel_count):
            self.sentinels.append(self._run(sentinel_config="\n".join([*lines, ""])))
            with suppress(redis.ResponseError):  # quicker rounds, from Redis 7 on
                # A sentinel undoes a promotion that it has not heard of in four publish periods.
                periods = ("info-period", 1000, "ping-period", 500, "publish-period", 600)
                self.sentinels[-1].client.execute_command("SENTINEL", "DEBUG", *periods)
        for sentinel in self.sentinels:
            wait_until(lambda each=sentinel: self._knows_the_others(each), "Sentinel to look round")

    def _knows_the_others(self, sentinel):
        state = sentinel.client.sentinel_master(SERVICE)
        known = (state["num-slaves"], state["num-other-sentinels"] + 1)
        return known == (self._replica_count, self._sentinel_count)


class ClusterRedis(_Deployment):
    """`replicas` is for each shard. Redis holds a new cluster back for two seconds."""

    def __init__(self, directory, *options, shards=3, replicas=0, security=OPEN):
        super().__init__(directory, options, security)
        self._shape = (shards, replicas)
        self._bus_ports = {}

    @property
    def url(self):
        return self._url("cluster", list(self._bus_ports)[:3])

    def fail_over(self, shard=None, *, kill=True):
        """Promote a replica in one shard, or in each. Call `heal` before another."""
        # A replica gets no vote from a node that does not know its role, and one that takes over
        # with an old epoch is deposed again when its primary returns.
        wait_until(self._nodes_agree, "the nodes to agree on roles and the epoch")
        for each in [shard] if shard else self.shards:
            if kill:
                each.primary.kill()
            manner = ["TAKEOVER"] if kill else []
            _cluster(each.replicas[0], "FAILOVER", *manner)
            each.follow_promotion()

    def heal(self):
        for server in self.servers:
            if not server.alive:
                server.start()
        for shard in self.shards:
            shard.wait_for_replicas()
        for server in self.servers:
            wait_until(lambda each=server: b"cluster_state:ok" in _cluster(each, "INFO"), "slots")

    def _start(self):
        count, replicas = self._shape
        self.shards = [Shard(self._node(), []) for _ in range(count)]
        for number, shard in enumerate(self.shards):
            first, end = (-(-REDIS_CLUSTER_HASH_SLOTS * n // count) for n in (number, number + 1))
            _cluster(shard.primary, "ADDSLOTSRANGE", first, end - 1)
            _cluster(shard.primary, "SET-CONFIG-EPOCH", number + 1)
            shard.replicas = [self._node() for _ in range(replicas)]
        for one, other in itertools.combinations(self.servers, 2):
            _cluster(one, "MEET", "127.0.0.1", other.port, self._bus_ports[other])
        for shard in self.shards:
            follow = ("REPLICATE", _cluster(shard.primary, "MYID"))
            for replica in shard.replicas:
                wait_until(lambda each=replica, words=follow: _cluster(each, *words), "a meeting")
        self.heal()

    def add_replica(self, shard):
        replica = self._node()
        for server in self.servers:
            _cluster(server, "MEET", "127.0.0.1", replica.port, self._bus_ports[replica])
        shard.replicas.append(replica)
        wait_until(lambda: _cluster(replica, "REPLICATE", _cluster(shard.primary, "MYID")), "it")
        self.heal()

    def _nodes_agree(self):
        def view(server):
            epoch = re.search(rb"current_epoch:(\d+)", _cluster(server, "INFO"))[1]
            lines = map(bytes.split, _cluster(server, "NODES").splitlines())
            return epoch, frozenset((node, primary) for node, _, _, primary, *_ in lines)

        return len({view(server) for server in self.servers if server.alive}) == 1

    def _node(self):
        bus_port = free_port()
        options = ["--cluster-enabled", "yes", "--cluster-port", str(bus_port)]
        options += ["--cluster-node-timeout", str(_NEVER_MS)]
        options += ["--tls-cluster", "yes"] if self._security.certificates else []
        server = self._run(*options, *self._options)
        self._bus_ports[server] = bus_port
        return server


def _cluster(server, *words):
    return server.client.execute_command("CLUSTER", *words)
