"""The Lua scripts of the Redis journal.

Stored format: a stream entry has one field, `v1`. It holds 16 digits of time, two subjects of 16
characters, and the body. The hash `head` has the `epoch`, the ids of the `last` entry and of the
last one dropped (`floor`), the `bytes` kept, and the run id of the `server`. The sorted set `held`
has late records until the time `merge_at` in `head`. The hash `roll` has the millisecond of each
writer's last report, which is negative while that writer may hold records that Redis lacks.
"""

from gateway.store.contract.journal import PAGE_BYTES

HEADER_BYTES = 48
MISSING_AFTER_SECONDS = 5
_COPY_MILLISECONDS = 60_000  # how long the copy of an interrupted rewrite is kept
_MERGE_MILLISECONDS = 1000  # by then, every replica has reconnected and sent its late records

# Every script starts with this. It loads `head`, starts a new epoch if Redis has lost entries, and
# merges late records that are due. Every reply starts with the epoch, the id of the last entry and
# the number of records refused.
_PRELUDE = """
local stream, head, held = KEYS[1], KEYS[2], KEYS[3]
local retention, max_bytes = ARGV[1], tonumber(ARGV[2])
local seen_epoch, seen_id = tonumber(ARGV[3]), ARGV[4]
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local saved = redis.call('HMGET', head, 'epoch', 'floor', 'last', 'bytes', 'merge_at')
local epoch, floor, last = tonumber(saved[1]) or 0, saved[2] or '0-0', saved[3] or '0-0'
local bytes, merge_at, changed = tonumber(saved[4]) or 0, tonumber(saved[5]) or 0, false

local function integer(number) return string.format('%.0f', number) end
local function split(id)
  local millisecond, number = string.match(id, '(%d+)-(%d+)')
  return tonumber(millisecond), tonumber(number)
end
local function is_before(one, other)
  local a, b = split(one)
  local c, d = split(other)
  return a < c or (a == c and b < d)
end
local function is_kept(id) return id == floor or #redis.call('XRANGE', stream, id, id) > 0 end
local function new_epoch() epoch, changed = math.max(now, epoch + 1, seen_epoch + 1), true end
local function time_of(record) return tonumber(string.sub(record, 1, 16)) end
local function subjects_of(record) return string.sub(record, 17, 32), string.sub(record, 33, 48) end

local function add(record)
  last, bytes, changed = redis.call('XADD', stream, '*', 'v1', record), bytes + #record, true
  redis.call('PEXPIRE', stream, retention)
end

local function type_of(record) return string.match(record, '"type":"(.-)"') end
local function is_from_watch(record) return string.match(record, '"source":"(.-)"') == 'vendor' end
local function same_change(one, other)
  local kind = type_of(one)
  return kind == type_of(other) and (is_from_watch(one) or kind ~= 'attachment.updated')
end

-- A record is refused if a newer one with the same subject is already in the stream. That is a
-- loss, unless the newer record reports the same change. A record from a watch is refused after
-- any other record of its subject, because the next poll finds any difference that remains.
local refused = 0
local function admit(records)
  local since, newer = math.huge, {}
  local function note(record, entered)
    for _, subject in ipairs({subjects_of(record)}) do
      newer[subject] = newer[subject] or {}
      table.insert(newer[subject], {record, entered})
    end
  end
  local function superseded_by(record)
    local time = time_of(record)
    for _, subject in ipairs({subjects_of(record)}) do
      for _, other in ipairs(newer[subject] or {}) do
        local is_newer = time_of(other[1]) > time or is_from_watch(record)
        if is_newer and other[2] >= math.floor(time / 1000) then return other[1] end
      end
    end
  end
  for _, record in ipairs(records) do since = math.min(since, time_of(record)) end
  for _, entry in ipairs(redis.call('XRANGE', stream, integer(math.floor(since / 1000)), '+')) do
    note(entry[2][2], (split(entry[1])))
  end
  for _, record in ipairs(records) do
    local other = superseded_by(record)
    if not other then
      add(record)
      note(record, now)
    elseif not (is_from_watch(record) or same_change(other, record)) then
      new_epoch()
      refused = refused + 1
    end
  end
end

-- Insert the late records in the order of their own times.
local function merge()
  admit(redis.call('ZRANGE', held, 0, -1))
  redis.call('DEL', held)
end

local function trim()
  for _ = 1, 5000 do
    local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
    if not oldest then return end
    local fits = bytes <= max_bytes or oldest[1] == last
    if fits and now - split(oldest[1]) <= tonumber(retention) then return end
    redis.call('XDEL', stream, oldest[1])
    floor, bytes, changed = oldest[1], bytes - #oldest[2][2], true
  end
end

local function save()
  if not changed then return end
  redis.call('HSET', head, 'epoch', integer(epoch), 'floor', floor, 'last', last,
    'bytes', integer(bytes), 'merge_at', integer(merge_at))
end

if floor ~= last and redis.call('EXISTS', stream) == 0 then
  floor, bytes, changed = last, 0, true
end
-- Detect a flush, or a failover to a node that lacks entries which this replica has seen.
if epoch == 0 or epoch < seen_epoch
  or (epoch == seen_epoch and is_before(floor, seen_id) and not is_kept(seen_id)) then
  new_epoch()
end
if now >= merge_at and redis.call('EXISTS', held) == 1 then merge() end
"""
APPEND = f"""{_PRELUDE}
local writer = KEYS[4]
local late, after_loss, low_on_memory = ARGV[5] == '1', ARGV[6] == '1', ARGV[7] == '1'
if low_on_memory then max_bytes = math.min(max_bytes, math.max(bytes, {PAGE_BYTES})) end
if after_loss then new_epoch() end
local merging = redis.call('EXISTS', held) == 1
if late and not merging then merge_at, changed = now + {_MERGE_MILLISECONDS}, true end
local written, records = tonumber(redis.call('GET', writer)) or 0, {{}}
for index = 9, #ARGV do
  local number, record = ARGV[8] + index - 9, ARGV[index]
  if number > written then
    written = number
    if late or merging then redis.call('ZADD', held, integer(time_of(record)), record)
    else table.insert(records, record) end
  end
end
if #records > 0 then admit(records) end
redis.call('SET', writer, integer(written), 'EX', 86400)
trim()
save()
return {{integer(epoch), last, refused}}
"""
SEEK = f"""{_PRELUDE}
trim()
save()
local before = redis.call('XREVRANGE', stream, integer(ARGV[5] - 1), '-', 'COUNT', 1)[1]
local found = before and before[1] or split(floor) < tonumber(ARGV[5]) and floor
return {{integer(epoch), last, refused, found}}
"""
READ = f"""{_PRELUDE}
local after_epoch, after, limit = tonumber(ARGV[5]), ARGV[6], tonumber(ARGV[7])
trim()
save()
local gap = after_epoch > 0 and (after_epoch ~= epoch or not is_kept(after))
local found, size = {{}}, 0
while #found < limit and size < {PAGE_BYTES} do
  local count = math.min(limit - #found, 16)
  local entries = redis.call('XRANGE', stream, '(' .. after, '+', 'COUNT', count)
  for _, entry in ipairs(entries) do
    found[#found + 1], after, size = {{entry[1], entry[2][2]}}, entry[1], size + #entry[2][2]
  end
  if #entries < count then break end
end
return {{integer(epoch), last, refused, floor, gap and 1 or 0, redis.call('EXISTS', held), found}}
"""
# After an outage, every writer is suspect until it reports again. A writer that never does may have
# died with unsent records, or may have been the only one to know that Redis lost some.
MAINTAIN = f"""{_PRELUDE}
local writers, writer, status = KEYS[5], ARGV[5], ARGV[6]
local outage, expire_missing, lost = ARGV[7] == '1', ARGV[8] == '1', 0
local unresolved = status == 'behind' or redis.call('EXISTS', held) == 1
trim()
save()
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and info:match('run_id:(%w+)')
local new_server = server and server ~= redis.call('HGET', head, 'server')
local last_reports = redis.call('HGETALL', writers)
for index = 1, #last_reports, 2 do
  local other, seen = last_reports[index], tonumber(last_reports[index + 1])
  if other ~= writer and (outage or new_server or seen < 0) then unresolved = true end
  if outage or new_server then
    if seen > 0 then redis.call('HSET', writers, other, integer(-now)) end
  elseif expire_missing and other ~= writer
    and now - math.abs(seen) > {MISSING_AFTER_SECONDS * 1000} then
    redis.call('HDEL', writers, other)
    if seen < 0 then lost = lost + 1 end
  end
end
if lost > 0 then new_epoch() end
save()
if new_server then redis.call('HSET', head, 'server', server) end
if status == 'leaving' then redis.call('HDEL', writers, writer)
else redis.call('HSET', writers, writer, integer(status == 'behind' and -now or now)) end
return {{integer(epoch), last, refused, lost, unresolved and 1 or 0}}
"""
# A stream's entries cannot be changed, and XDEL leaves their bytes in memory. So the stream is
# copied in parts under the same ids, and the last call renames the copy over the stream. A size of
# -1 in the reply means that the rewrite has failed.
REWRITE = f"""{_PRELUDE}
local copy, rewriter, after, up_to, size = KEYS[6], ARGV[5], ARGV[6], ARGV[7], tonumber(ARGV[8])
save()
if after == '0-0' then
  redis.call('DEL', copy)
  redis.call('HSET', head, 'rewriter', rewriter)
end
if redis.call('HGET', head, 'rewriter') ~= rewriter then
  return {{integer(epoch), last, refused, -1}}
end
local edited = {{}}
for index = 9, #ARGV, 2 do edited[ARGV[index]] = ARGV[index + 1] end
for _, entry in ipairs(redis.call('XRANGE', stream, '(' .. after, up_to)) do
  local id, record = entry[1], entry[2][2]
  if edited[id] then record = string.sub(record, 1, {HEADER_BYTES}) .. edited[id] end
  redis.call('XADD', copy, id, 'v1', record)
  size = size + #record
end
redis.call('PEXPIRE', copy, {_COPY_MILLISECONDS})
if up_to ~= '+' then return {{integer(epoch), last, refused, size}} end
for _, dropped in ipairs(redis.call('XRANGE', copy, '-', floor)) do
  redis.call('XDEL', copy, dropped[1])
  size = size - #dropped[2][2]
end
if redis.call('XLEN', copy) ~= redis.call('XLEN', stream) or redis.call('EXISTS', held) == 1 then
  redis.call('DEL', copy)
  return {{integer(epoch), last, refused, -1}}
end
if redis.call('EXISTS', copy) == 1 then redis.call('RENAME', copy, stream) end
redis.call('PEXPIRE', stream, retention)
bytes, changed = size, true
save()
return {{integer(epoch), last, refused, size}}
"""
