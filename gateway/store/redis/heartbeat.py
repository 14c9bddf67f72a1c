"""The roll of the gateway's replicas. Released ones answer the same roll."""

from gateway.store.redis.topology.primaries import Keyed

_MISSING_AFTER_SECONDS = 3
# A replica that vanished may have died between a write and its delete. The roll lives as long as
# the key that it guards, and a full Redis, which refuses the SET, is still there.
ROLL_CALL = """
local readable, roll = pcall(cjson.decode, redis.call('GET', KEYS[2]))
if not readable or type(roll) ~= 'table' then roll = {} end
local now = tonumber(redis.call('TIME')[1])
roll[ARGV[1]] = ARGV[2] == 'here' and now or nil
for replica, seen in pairs(roll) do
  if now - seen > tonumber(ARGV[3]) then
    roll[replica] = nil
    redis.call('DEL', KEYS[1])
  end
end
local lifetime = math.max(redis.call('PTTL', KEYS[1]), 3600000)
redis.pcall('SET', KEYS[2], cjson.encode(roll), 'PX', string.format('%.0f', lifetime))
"""


def roll_call(key: str, replica: str, answer: str) -> Keyed:
    """Say "here" or "leaving", and delete `key` if another replica has gone missing."""
    arguments = (replica, answer, _MISSING_AFTER_SECONDS)
    return key, ("EVAL", ROLL_CALL, 2, key, f"{key}:roll", *arguments)
