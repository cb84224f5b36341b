package redisstore

import "github.com/redis/go-redis/v9"

// Each script works on one hash, KEYS[1]. Its fields are:
//
//	record                      the record as it was claimed or finished, in JSON
//	result, input               its large fields
//	run_id, state, input_hash   copies for the scripts to test
//	compared_hash               likewise, if the record has one
//	deadline, expires, keep     likewise, times in epoch milliseconds and 0 for none
//	hits, last_hit, hits:DATE   the counters
//
// The scripts change only the last two rows, which so overrule the first.

// put defines a function that replaces the hash. Its arguments start at
// ARGV[from]: the milliseconds to live or 0, then names and values.
const put = `
local function put(from)
	redis.call('DEL', KEYS[1])
	redis.call('HSET', KEYS[1], unpack(ARGV, from + 1))
	if ARGV[from] ~= '0' then redis.call('PEXPIRE', KEYS[1], ARGV[from]) end
end
`

// claimScript is idempotency.Record.Meet. It returns the hash, or nothing for the
// claim itself.
var claimScript = redis.NewScript(put + `
local run_id, input_hash, compared_hash, now, today, oldest = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5], ARGV[6]
local state, hash, compared, deadline, expires, keep =
	unpack(redis.call('HMGET', KEYS[1], 'state', 'input_hash', 'compared_hash', 'deadline', 'expires', 'keep'))

local same_input = hash == input_hash
if compared and compared_hash ~= '' then same_input = compared == compared_hash end

local expired = not state or (expires ~= '0' and tonumber(expires) <= now)
if expired or (state == 'running' and same_input and tonumber(deadline) <= now) then
	if run_id ~= '' then put(7) end
	return {}
end

if state ~= 'running' and same_input then
	redis.call('HINCRBY', KEYS[1], 'hits', 1)
	redis.call('HSET', KEYS[1], 'last_hit', ARGV[4])
	if redis.call('HINCRBY', KEYS[1], today, 1) == 1 then
		for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
			if string.sub(name, 1, 5) == 'hits:' and name < oldest then redis.call('HDEL', KEYS[1], name) end
		end
	end
	if keep == '1' then
		redis.call('HSET', KEYS[1], 'expires', '0')
		redis.call('PERSIST', KEYS[1])
	end
end
return redis.call('HGETALL', KEYS[1])
`)

// extendScript and finishScript return 0 if the claim is lost.
var extendScript = redis.NewScript(`
local run_id, state, deadline = unpack(redis.call('HMGET', KEYS[1], 'run_id', 'state', 'deadline'))
if run_id ~= ARGV[1] or state ~= 'running' then return 0 end
if tonumber(deadline) < tonumber(ARGV[2]) then redis.call('HSET', KEYS[1], 'deadline', ARGV[2]) end
return 1
`)

var finishScript = redis.NewScript(put + `
local run_id, state = unpack(redis.call('HMGET', KEYS[1], 'run_id', 'state'))
if run_id ~= ARGV[1] then return 0 end
if state == 'running' then put(2) end
return 1
`)

var deleteScript = redis.NewScript(`
if redis.call('HGET', KEYS[1], 'run_id') ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])
`)

// summaryScript returns the hash less its large fields.
var summaryScript = redis.NewScript(`
local fields = {}
for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
	if name ~= 'result' and name ~= 'input' then
		table.insert(fields, name)
		table.insert(fields, redis.call('HGET', KEYS[1], name))
	end
end
return fields
`)
