// Package ddbmodel is regen's DynamoDB table: every key, item, condition and
// transaction that package isr uses, and none of its policy.
//
// A page's items share one partition:
//
//	META       what is published: a [Meta]
//	LOCK       who may publish next: a [Lease]
//	REQ#<key>  one request to regenerate, and how it ended: a [Record]
//
// A [Binding] ties a caller's idempotency key to one such partition. The purge
// ledger is one [Head] and a [Mark] for each purged [Target].
//
// The package reads no clock and draws no random numbers: times and tokens are
// arguments. Every read that the protocol relies on is consistent, and every
// write may be repeated by the SDK after a lost reply without changing what
// the caller is told.
//
// # Attributes
//
// docs/table.md lists the items' keys and lifetimes. Every item has its format's
// version in v, and tests/compat checks that what version 1 stored still means the
// same. ttl and the names that end in _at are epoch seconds, and those that end in
// _ms are milliseconds. A hash takes each field after its length in 8 bytes.
//
// META:
//
//	kind                  "page"; "pass", a marker, with its reason; or "vary", which only leads to variants
//	tenant, deploy_id,
//	url, variant          the key, spelled out; a variant is its request headers as a query string
//	generation            this publish
//	as_of                 the ledger's number before its render
//	policy                a hash of its rule
//	generated_at,
//	generated_ms          when the origin answered
//	render_ms             how long that took
//	status, headers,
//	etag, tags, vary      the reply; headers are "Name: value" lines
//	revalidate_seconds    its lifetime
//	age, swr, sie,
//	must_revalidate       its age on arrival and its two stale windows, in seconds, and whether it may be stale
//	s3_key, size,
//	digest, uploaded_ms   the body
//	error, failures,
//	retry_ms              failed renders since this publish, or renders in a row that left a marker, and their backoff's end
//	personal              an own request left this marker
//	rewritten             the URL never gets render_headers
//	renewals              304s in a row
//	release, outdated     the release that the reply named, and that it was not the current one
//	list_pk, list_sk      for pages only: a hash of tenant and deploy id, and the URL cut to 1,024 bytes
//
// The protocol never reads the index on the last two.
//
// LOCK has lease_token, lease_expires_at and lease_expires_ms.
//
// REQ#, where a derived key starts with "auto-":
//
//	request_hash          covers the page, force and the rule; the same key with another hash is refused
//	status                STARTED, COMPLETED or FAILED
//	attempt_token,
//	deadline_ms,
//	started_ms,
//	finished_ms           the latest claim
//	attempts              how many times it has been tried
//	outcome, reason,
//	result_s3_key, etag,
//	page_status,
//	generation, purge     what is replayed
//	error, failures,
//	retry_ms              the last failure
//
// BINDING has request_hash, and the page and url that the key belongs to. Its
// partition is a hash of the tenant, the deploy id and the key.
//
// HEAD has the counts issued and done, and the slots s0 to s31. Each holds a purge's
// number and its targets, 8 bytes each.
//
// MARK has the numbers of its target's latest soft and hard purge. That of a path
// also has rendered: one more than the as_of of the latest render of its queries,
// variants or data, which tells a POST whether to purge.
//
// The MARK of a tenant and deploy id holds its [Release]:
//
//	release, released     the current id, and its number in the ledger
//	since_ms, announced   when it became current, and that it was named to the API
//	past                  up to 32 earlier ids, separated by spaces
//	burst                 how many have come with no ten minutes between
//	rival, rival_replies,
//	rival_ms              an earlier id that the latest replies have all named, how many, and since when
//	steady_ms             the start of release_path's steady minute
//	checked_ms            the last check of the origin
//	witness               the page that a check asks for, or "-" if none names a release
//	untold                the CDN has yet to be told
//	revision              a random name, on which the next write is conditional
package ddbmodel
