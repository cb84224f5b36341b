// Package fakeaws is a table, a bucket and a queue in memory, behind the client
// interfaces that regen takes. There is no HTTP, no goroutine and no clock, so it
// suits [testing/synctest], and each fake counts what AWS would bill.
//
// It knows nothing of regen's protocol. Conditions and updates are worked out from
// the expressions that it is sent, by minidyn's interpreter. It never fails by
// itself: a caller that wants faults wraps it.
//
// Each zero value is ready to use, and is safe for concurrent use once its
// exported fields are set.
package fakeaws
