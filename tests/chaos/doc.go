// Package chaos runs three "regen serve" processes under load, while they are
// killed and paused and while DynamoDB, S3, SQS and the origin fail in turn.
// Run it with "make chaos", or "make chaos DURATION=10m".
package chaos
