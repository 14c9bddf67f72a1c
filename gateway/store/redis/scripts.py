"""The Lua scripts behind the store's operations on single values."""

from gateway.store.redis.memory_guard import UNLESS_LOW_ON_MEMORY

CLAIM = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]
"""
CLAIM_EVICTABLE = UNLESS_LOW_ON_MEMORY + CLAIM
PUT_EVICTABLE = UNLESS_LOW_ON_MEMORY + "return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])"
RENEW = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2])"
RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
SWAP = """
local held = redis.call('GET', KEYS[1]) == ARGV[1]
redis.call('DEL', KEYS[1])
if held then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return held
"""
COMPARE_AND_SET = """
local held = redis.call('GET', KEYS[1]) or ''
if held ~= ARGV[1] and held ~= ARGV[2] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1
"""
# If the key no longer holds ARGV[1], the script changes nothing and returns the current value.
REWRITE = """
local held = redis.call('GET', KEYS[1])
if held ~= ARGV[1] then return held end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
else redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL') end
"""
# Times are in microseconds on Redis's clock, which is the only clock that all replicas share.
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
# Format 1: a sorted set, scored by `until`. It never expires, so no `volatile-*` policy evicts it.
SAVE_MEMBER = """
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
"""
LOAD_MEMBERS = """
local scores = {}
for index, name in ipairs(ARGV) do scores[index] = redis.call('ZSCORE', KEYS[1], name) end
return scores
"""
