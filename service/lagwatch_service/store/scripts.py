"""The Lua scripts. Each can be run twice with no harm, because a lost reply leaves its outcome unknown.

Lua has no rollback, so a script checks first and writes last. The `#!lua` line makes a full or read-only server refuse
a writing script whole, and a commit asks first for the permission to make each of its writes. A wake-up that can't be
published fails nothing. Scripts on a session take `keys.of(session)`.

A head's fields:
    format   the number of the stored format
    version  a random token, new with each write
    recent   the last 32 versions since the last reset, newest first
    birth    the first version, which tells a session from an earlier one with its id
    ledger   the session's progress: the sample clock and the counts
    senders  what is known of the sender's slips; often empty. Its checksum ties it to one ledger
    strays   samples that were set aside after a wild number; often absent
    signals  the binding, and the readings that wait; absent or empty unless the session is bound
    status   the JSON that a poll returns
    covered  the id of the last entry of samples that the checkpoint includes
    digest   the checkpoint's SHA-1
"""

import hashlib

FORMAT = b"2"
READABLE = (b"1", FORMAT)
"""A session in an earlier format is read as it is, and its next write raises the number."""

_FORMATS = f"local FORMAT = '{FORMAT.decode()}' local function readable(it) return it == FORMAT or it == '1' end"


class Script:
    """A script's text, and the name under which the server keeps it.

    Attributes:
        replicated: a reply to a client rests on what it writes, so it waits for replicas if the service is told to.
    """

    def __init__(self, flags: str, body: str, *, replicated: bool = False) -> None:
        self.text = f"#!lua{f' flags={flags}' if flags else ''}\n{_FORMATS}\n{body}"
        self.sha = hashlib.sha1(self.text.encode(), usedforsecurity=False).hexdigest()
        self.writes = flags != "no-writes"
        self.replicated = replicated


# WAIT waits for the last write of its own connection. To wait for an earlier one, a script writes what is there.
_TOUCH = "redis.call('HSET', KEYS[1], 'version', redis.call('HGET', KEYS[1], 'version'))"

COMMIT = Script(
    "",
    """
local head, checkpoint, samples, events = unpack(KEYS)
local expected, version, ledger, senders, status, channel, ttl, mode, has_samples = unpack(ARGV, 1, 9)
local state, digest, covered, oldest, keep, parts, count, merged = unpack(ARGV, 10, 17)
local first_part = 18 + tonumber(merged)
local first_entry = first_part + 2 * tonumber(parts)
local found = redis.call('HMGET', head, 'format', 'version', 'recent', 'digest')
local recent = found[3] or ''
if string.find(recent, version, 1, true) then TOUCH return 'done' end
if expected == '' then
    if redis.call('EXISTS', head) == 1 then return 'stale' end
elseif not readable(found[1]) or found[2] ~= expected then
    return string.find(recent, expected, 1, true) and 'stale' or 'unrelated'
elseif redis.call('XLEN', samples) == 0 and has_samples == '1' then  -- XLEN fails if the key holds something else
    return 'no samples'
elseif state == '' then
    if redis.call('EXISTS', checkpoint) == 0 then return 'no checkpoint' end
else
    local saved = redis.call('GET', checkpoint)
    if saved and redis.sha1hex(saved) ~= found[4] then return 'stale' end
end
local first_event = first_entry + 3 * tonumber(count)
if expected ~= '' and first_event < #ARGV then
    local last = redis.call('XREVRANGE', events, '+', '-', 'COUNT', 1)[1]
    if last and tonumber(string.match(last[1], '^%d+')) >= tonumber(string.match(ARGV[first_event], '^%d+')) then
        return redis.error_reply('WRONGTYPE the events are ahead of the head')
    end
end

local writes = {}
local function plan(...) writes[#writes + 1] = {...} end
if expected == '' then
    plan('DEL', samples, events)
    plan('HSET', head, 'birth', version)
end
if mode == 'clear' then plan('DEL', samples) end
if mode ~= 'append' then recent = '' end
-- Readers pass over repeated rows, so a user who may not delete entries only loses the room.
if first_part > 18 and redis.acl_check_cmd('XDEL', samples, '0') then
    plan('XDEL', samples, unpack(ARGV, 18, first_part - 1))
end
for i = first_entry, first_event - 1, 3 do plan('XADD', samples, ARGV[i], ARGV[i + 1], ARGV[i + 2]) end
for i = first_event, #ARGV, 2 do plan('XADD', events, 'MAXLEN', keep, ARGV[i], 'e', ARGV[i + 1]) end
if state ~= '' then
    plan('SET', checkpoint, state)
    plan('HSET', head, 'covered', covered, 'digest', digest)
    plan('XTRIM', samples, 'MINID', oldest)
end
recent = version .. string.sub(recent, 1, 31 * #version)
plan(
    'HSET', head, 'format', FORMAT, 'version', version, 'recent', recent, 'ledger', ledger, 'senders', senders,
    'status', status, unpack(ARGV, first_part, first_entry - 1))
if ttl ~= '0' then
    for _, key in ipairs(KEYS) do plan('PEXPIRE', key, ttl) end
end
for _, write in ipairs(writes) do
    if not redis.acl_check_cmd(unpack(write)) then
        return redis.error_reply("NOPERM this user may not run the '" .. write[1] .. "' command")
    end
end

if ttl == '0' and redis.call('PERSIST', head) == 1 then
    for _, key in ipairs(KEYS) do redis.call('PERSIST', key) end
end
for _, write in ipairs(writes) do redis.call(unpack(write)) end
redis.pcall('PUBLISH', channel, '')
return 'done'
""".replace("TOUCH", _TOUCH),
    replicated=True,
)

CONFIRM = Script(
    "allow-oom",
    f"if redis.call('HGET', KEYS[1], 'version') ~= ARGV[1] then return 0 end {_TOUCH} return 1",
    replicated=True,
)

LOAD = Script(
    "no-writes",
    """
local known, position = ARGV[1], ARGV[2]
local head = redis.call(
    'HMGET', KEYS[1], 'format', 'version', 'status', 'ledger', 'digest', 'covered', 'senders', 'signals', 'recent')
local recent, covered = table.remove(head), head[6] or ''
if not readable(head[1]) or head[2] == known or not string.match(covered, '^%d+%-%d+$') then
    return {head, false, {}}
end
local behind = string.match(covered, '%d+$') - string.match(position, '%d+$')
if known ~= '' and behind < 1024 and string.find(recent or '', known, 1, true) then
    return {head, false, redis.call('XRANGE', KEYS[3], '(' .. position, '+')}
end
local checkpoint = redis.call('GET', KEYS[2])
return {head, checkpoint or '', redis.call('XRANGE', KEYS[3], checkpoint and '(' .. covered or '-', '+')}
""",
)

WATCH = Script(
    "no-writes",
    """
local head = redis.call('HMGET', KEYS[1], 'format', 'version', 'status', 'birth')
if not readable(head[1]) then return {head, 0, {}} end
local last = ARGV[1]
local follows = last ~= '' and #redis.call('XRANGE', KEYS[4], last, last) == 1
return {head, follows and 1 or 0, redis.call('XRANGE', KEYS[4], follows and '(' .. last or '-', '+')}
""",
)

SAMPLES = Script("no-writes", "return redis.call('XRANGE', KEYS[3], ARGV[1], '+', 'COUNT', ARGV[2])")

# Keys that expire together may do so a moment apart, so one that is about to counts as gone.
# Sentinels may still name a primary that has come back as an empty replica, and its word on a session is worthless.
HEADLESS = Script(
    "no-writes",
    """
local role = ARGV[1] == '1' and redis.pcall('INFO', 'replication')
if type(role) == 'string' and string.find(role, 'role:slave', 1, true) then
    return redis.error_reply("READONLY You can't write against a read only replica.")
end
if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
for i = 2, #KEYS do
    if redis.call('EXISTS', KEYS[i]) == 1 then
        local left = redis.call('PTTL', KEYS[i])
        if left < 0 or left > 1000 then return 1 end
    end
end
return 0
""",
)

_BIRTH = """
local birth = redis.pcall('HGET', KEYS[1], 'birth')
if type(birth) ~= 'string' then birth = '' end
"""

BIRTH = Script("no-writes", _BIRTH + "return birth")

DELETE = Script(
    "allow-oom",
    _BIRTH
    + """
if birth ~= ARGV[2] then return 0 end
local found = redis.call('DEL', unpack(KEYS))
redis.pcall('PUBLISH', ARGV[1], '')
return found
""",
    replicated=True,
)

ADMIT = Script(
    "",
    """
if not redis.call('ZSCORE', KEYS[1], ARGV[1]) and redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
redis.call('ZADD', KEYS[1], 0, ARGV[1])
return redis.call('ZCARD', KEYS[1])
""",
    replicated=True,
)

ENLIST = Script(
    "allow-oom",
    """
local added = 0
for _, session in ipairs(ARGV) do added = added + redis.call('ZADD', KEYS[1], 0, session) end
return added
""",
)

DELIST = Script("allow-oom", "return redis.call('ZREM', KEYS[1], ARGV[1])")

PAGE = Script("no-writes", "return redis.call('ZRANGEBYLEX', KEYS[1], '(' .. ARGV[1], '+', 'LIMIT', 0, ARGV[2])")

EVERYTHING = Script("no-writes", "return redis.call('HGETALL', KEYS[1])")

REBIND = Script(
    "",
    """
local session, old, new, version = unpack(ARGV)
if (redis.call('HGET', KEYS[1], session) or '') ~= old then return 0 end
if new == '' then redis.call('HDEL', KEYS[1], session) else redis.call('HSET', KEYS[1], session, new) end
redis.call('HSET', KEYS[1], '', version)
return 1
""",
    replicated=True,
)

# A retry must not put an older reading in a newer one's place. But neither may a wild stamp keep its place for good.
HEAR = Script(
    "",
    """
local readings, now, oldest, limit = cjson.decode(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])
local names, times, latest = {}, {}, {}
for i, reading in ipairs(readings) do names[i], times[2 * i - 1], times[2 * i] = reading[1], now, reading[1] end
for i, old in ipairs(redis.call('HMGET', KEYS[1], unpack(names))) do
    local t, value = readings[i][2], readings[i][3]
    local ahead = old and tonumber(string.match(old, '^.([^,]+)')) - t or 0
    if ahead <= 0 or ahead > now - oldest then
        latest[#latest + 1] = names[i]
        value = value == cjson.null and 'null' or string.format('%.17g', value)
        latest[#latest + 1] = string.format('[%.17g,%s,%s]', t, value, now)
    end
end
redis.call('ZADD', KEYS[2], unpack(times))
if #latest > 0 then redis.call('HSET', KEYS[1], unpack(latest)) end
local surplus = math.max(redis.call('ZCARD', KEYS[2]) - limit, redis.call('ZCOUNT', KEYS[2], '-inf', oldest))
if surplus > 0 then
    local forgotten = redis.call('ZRANGE', KEYS[2], 0, math.min(surplus, 2000) - 1)
    redis.call('HDEL', KEYS[1], unpack(forgotten))
    redis.call('ZREM', KEYS[2], unpack(forgotten))
end
return 0
""",
)

# It writes nothing, but a server that takes no writes refuses it. It returns the commands that the user may not run.
CHECK = Script(
    "",
    """
local key, channel, missing = 'lagwatch:{check}:head', ARGV[1], {}
local commands = {
    {'DEL', key}, {'EXISTS', key}, {'GET', key}, {'SET', key, ''}, {'PERSIST', key}, {'PEXPIRE', key, '1'},
    {'HGET', key, ''}, {'HMGET', key, ''}, {'HSET', key, '', ''},
    {'XADD', key, '*', '', ''}, {'XLEN', key}, {'XTRIM', key, 'MINID', '0'},
    {'XRANGE', key, '-', '+'}, {'XREVRANGE', key, '+', '-'},
    {'ZADD', key, '0', ''}, {'ZCARD', key}, {'ZRANGEBYLEX', key, '-', '+'}, {'ZREM', key, ''}, {'ZSCORE', key, ''},
    {'PUBLISH', channel, ''}, {'SUBSCRIBE', channel},
}
for _, command in ipairs(commands) do
    local known, allowed = pcall(redis.acl_check_cmd, unpack(command))
    if not (known and allowed) then missing[#missing + 1] = command[1] end
end
return missing
""",
    replicated=True,
)
