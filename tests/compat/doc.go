// Package compat holds a release to what earlier ones promised: programs that
// were written against them still work, and what they stored still opens.
//
// The files in testdata only ever grow. To record what is new, run
//
//	go test ./tests/compat -update
package compat
