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
package ddbmodel
