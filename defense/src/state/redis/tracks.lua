-- All that replicas do in Redis. Each call is atomic.
-- KEYS[1] is the prefix of the keys. It holds a hash tag, so that in a cluster all of them are in
-- its slot. ARGV is the operation, the replica's token, a track's lifetime in milliseconds, the cap
-- in bytes, and then the operation's own arguments.
--
--   meta           hash: the clock, the epoch, each tier's bytes, and the count of evictions
--   track:ID       a track's record
--   facts          hash: ID -> "tier bytes queries"
--   changes        sorted set: ID by the clock at its last use
--   tier:N         the same for the tracks of one tier
--   lock:ID        hash: the replica that holds the track, and the one that is next
--   replica:TOKEN  exists while that replica lives, and its locks count only then
local prefix, token, lifetime, cap = KEYS[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local meta, facts, changes = prefix .. 'meta', prefix .. 'facts', prefix .. 'changes'
local call = redis.call
local LEASE_MS, TIERS = 3000, 3

local function whole(number) return string.format('%.0f', number) end
local function counter(field) return tonumber(call('HGET', meta, field)) or 0 end
local function tier_key(tier) return prefix .. 'tier:' .. tier end

-- Microseconds, which never repeat or run backward.
local function now()
  local time = call('TIME')
  return math.max(time[1] * 1e6 + time[2], counter('clock') + 1)
end

-- Here and below, `under` is an optional key prefix that replaces ours, for migration.
local function facts_of(id, under)
  local text = call('HGET', (under or prefix) .. 'facts', id) or ''
  local tier, bytes, queries = string.match(text, '(%d+) (%d+) (%d+)')
  return tier, tonumber(bytes), tonumber(queries)
end

-- -1 if there is no such track.
local function queries_of(id)
  local _, _, queries = facts_of(id)
  return call('EXISTS', prefix .. 'track:' .. id) == 1 and queries or -1
end

local function unlist(id, under)
  under = under or prefix
  local tier, bytes = facts_of(id, under)
  if tier then call('HINCRBY', under .. 'meta', 'bytes' .. tier, whole(-bytes)) end
  for each = 0, TIERS - 1 do call('ZREM', under .. 'tier:' .. each, id) end
  call('ZREM', under .. 'changes', id)
  call('HDEL', under .. 'facts', id)
end

local function remove(id, under)
  unlist(id, under)
  call('DEL', (under or prefix) .. 'track:' .. id)
end

local function usage()
  return {call('ZCARD', changes), counter('bytes0') + counter('bytes1') + counter('bytes2'),
          counter('evictions')}
end

-- As in MemoryStore: evict from the lowest tier that holds more than a fifth of the cap.
local function tier_to_evict()
  local largest = 0
  for tier = 0, TIERS - 1 do
    local bytes = counter('bytes' .. tier)
    if bytes > cap / 5 and call('ZCARD', tier_key(tier)) > 1 then return tier end
    if bytes > counter('bytes' .. largest) then largest = tier end
  end
  return largest
end

local function evict()
  while usage()[2] > cap and call('ZCARD', changes) > 1 do
    local tier = tier_to_evict()
    local id = call('ZRANGE', tier_key(tier), 0, 0)[1]
    if id then
      remove(id)
      call('HINCRBY', meta, 'evictions', 1)
    else
      call('HDEL', meta, 'bytes' .. tier) -- Redis itself has dropped keys.
    end
  end
end

-- An empty record leaves the stored one as it is.
local function store(id, tier, bytes, queries, record)
  local time = whole(now())
  unlist(id)
  if record ~= '' then call('SET', prefix .. 'track:' .. id, record) end
  call('HSET', facts, id, tier .. ' ' .. bytes .. ' ' .. queries)
  call('HINCRBY', meta, 'bytes' .. tier, bytes)
  call('HSET', meta, 'clock', time)
  call('ZADD', changes, time, id)
  call('ZADD', tier_key(tier), time, id)
  -- So that nothing stays behind when the last replica has gone.
  for _, key in ipairs({prefix .. 'track:' .. id, meta, facts, changes, tier_key(tier)}) do
    call('PEXPIRE', key, whole(lifetime))
  end
  evict()
end

local function is_another_living(replica)
  return replica and replica ~= token and call('EXISTS', prefix .. 'replica:' .. replica) == 1
end

local operations = {}

-- Uses each command that the others do, so that an ACL that lacks one shows at the start.
function operations.check()
  local key = prefix .. 'check'
  call('TIME')
  for _, words in ipairs({{'GET'}, {'EXISTS'}, {'HGET', 0}, {'HMGET', 0}, {'HDEL', 0}, {'ZCARD'},
                          {'ZRANGE', 0, 0}, {'ZRANGEBYSCORE', 0, 0}, {'ZREM', 0}, {'PEXPIRE', 1},
                          {'DEL'}, {'HSET', 0, 0}, {'HSETNX', 0, 0}, {'HINCRBY', 0, 0}, {'DEL'},
                          {'ZADD', 0, 0}, {'DEL'}}) do
    call(words[1], key, unpack(words, 2))
  end
  return 0
end

-- Takes over some of the tracks that layout 1 has under the prefix `old`, and returns how many.
-- Its keys had no hash tag, so a cluster has none of them, and may refuse to be asked.
function operations.migrate(old)
  local ids = redis.pcall('ZRANGE', old .. 'changes', 0, 63)
  if ids.err then return 0 end
  for _, id in ipairs(ids) do
    local tier, bytes, queries = facts_of(id, old)
    local record = call('GET', old .. 'track:' .. id)
    if tier and record and queries > queries_of(id) then store(id, tier, bytes, queries, record) end
    remove(id, old)
  end
  return #ids
end

-- Drops expired tracks. Returns the usage, and the epoch, which changes when Redis loses its data.
function operations.beat()
  local expired = whole(now() - lifetime * 1000)
  for _, id in ipairs(call('ZRANGEBYSCORE', changes, 0, expired, 'LIMIT', 0, 500)) do remove(id) end
  call('HSETNX', meta, 'epoch', whole(now()))
  call('PEXPIRE', meta, whole(lifetime + LEASE_MS))
  return {usage(), counter('epoch')}
end

-- Returns the new track's number, which is higher than that of any before it.
function operations.create(bytes, record)
  local id = now()
  store(whole(id), 0, bytes, 0, record)
  return id
end

-- Removes a track that lost a race, unless a query has come to it.
function operations.withdraw(id)
  if queries_of(id) == 0 and call('EXISTS', prefix .. 'lock:' .. id) == 0 then remove(id) end
  return 0
end

-- Returns nothing while another replica holds the track or is next. Otherwise takes it, and returns
-- its count of queries, with its record if that is more than `known`.
function operations.acquire(id, known)
  local lock = prefix .. 'lock:' .. id
  local holder, waiter = unpack(call('HMGET', lock, 'holder', 'next'))
  if is_another_living(waiter) then return {} end
  local busy = is_another_living(holder)
  call('HDEL', lock, 'next')
  call('HSET', lock, busy and 'next' or 'holder', token)
  call('PEXPIRE', lock, 3600 * 1000)
  if busy then return {} end
  local queries = queries_of(id)
  return {queries, queries > tonumber(known) and call('GET', prefix .. 'track:' .. id) or ''}
end

function operations.release(id, holder)
  local lock = prefix .. 'lock:' .. id
  local held = call('HGET', lock, 'holder') == holder
  if held then call('HDEL', lock, 'holder') end
  return held and 1 or 0
end

-- Stores a track and releases its lock. A replica without the lock may only store a later copy.
function operations.put(id, holder, tier, bytes, queries, record)
  local held, stored = operations.release(id, holder) == 1, queries_of(id)
  if (record ~= '' and (held or tonumber(queries) > stored)) or tonumber(queries) == stored then
    store(id, tier, bytes, queries, (held or tonumber(queries) > stored) and record or '')
  end
  return usage()
end

-- The tracks used since `cursor`, in order: each with its clock, queries and idle microseconds.
function operations.changes(cursor, count)
  local found = call('ZRANGEBYSCORE', changes, '(' .. cursor, '+inf', 'WITHSCORES', 'LIMIT', 0, count)
  local rows, time = {}, now()
  for i = 1, #found, 2 do
    local clock = tonumber(found[i + 1])
    rows[#rows + 1] = {tonumber(found[i]), clock, queries_of(found[i]), time - clock}
  end
  return rows
end

function operations.records(...)
  local records = {}
  for i, id in ipairs({...}) do records[i] = call('GET', prefix .. 'track:' .. id) or '' end
  return records
end

function operations.queries(...)
  local counts = {}
  for i, id in ipairs({...}) do counts[i] = queries_of(id) end
  return counts
end

call('SET', prefix .. 'replica:' .. token, 1, 'PX', LEASE_MS)
return operations[ARGV[1]](unpack(ARGV, 5))
