// Package idempotency tests the shared idempotency stores across processes, and
// on a real Redis. It needs redis-server on PATH:
//
//	go test -tags integration ./tests/idempotency
//
// It sends SIGKILL and SIGSTOP to workers in mid-work, and expects that:
//
//   - A transfer on DynamoDB is made once, by the successor, if its worker is killed,
//     or is paused and then resumed during or after its successor's run.
//   - If the worker is killed with its commit on the way, the transfer is made once
//     and others replay its result.
//   - On DynamoDB, Redis and SQLite, nobody runs at-most-once work whose worker was
//     killed until its key is settled. If the worker was paused for longer than its
//     lease, nobody else runs the work, and its late outcome is recorded.
//
// Each store's own package runs the conformance suite and TestLinearizable. There,
// Redis is miniredis, and DynamoDB and S3 are emulated: by minidyn, or by MiniStack in
// "make integration". The conformance suite also runs on kumo.
package idempotency
