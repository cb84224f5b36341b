// Package released runs the last release beside this code, on one table, bucket
// and queue, as a fleet does during an upgrade or a rollback. It builds that
// release from the repository's history, so a shallow clone fails it.
//
// "make integration" runs it, as does
//
//	go test -tags integration ./tests/compat/released
package released
