"""The store's operations that take more than one command."""

from gateway.store.redis.memory_guard import UNLESS_CROWDED

CLAIM = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]
"""
RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
SWAP = """
local held = redis.call('GET', KEYS[1]) == ARGV[1]
redis.call('DEL', KEYS[1])
if held then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return held
"""
# In microseconds on Redis's clock, the only one that all replicas share.
RESERVE = """
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local wait = math.max((tonumber(redis.call('GET', KEYS[1])) or now) - now, 0)
if wait <= tonumber(ARGV[2]) then
  local busy = wait + ARGV[1]
  redis.call('SET', KEYS[1], string.format('%.0f', now + busy), 'PX', math.ceil(busy / 1000) + 1)
end
return wait
"""
CACHE = UNLESS_CROWDED + "return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])"
CLAIM_FOR_CACHE = UNLESS_CROWDED + CLAIM
