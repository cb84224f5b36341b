package peek

import "net/http"

// Picky reports whether w, or a writer that it wraps, takes only a fresh page from
// memory. A handler that has none writes nothing, and is asked again with another writer.
func Picky(w http.ResponseWriter) bool {
	for {
		switch is := w.(type) {
		case interface{ TakesOnlyHits() }:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = is.Unwrap()
		default:
			return false
		}
	}
}
