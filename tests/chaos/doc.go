// Package chaos runs three "regen serve" processes under load, on loopback and an
// emulator, while they get SIGKILL and SIGSTOP and while DynamoDB, S3, SQS and the
// origin fail in turn.
// Run it with "make chaos", or "make chaos DURATION=10m".
package chaos
