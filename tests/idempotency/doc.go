// Package idempotency tests the shared idempotency stores across processes, and
// on a real Redis. It needs redis-server on PATH:
//
//	go test -tags integration ./tests/idempotency
package idempotency
