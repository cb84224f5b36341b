package peek

import "net/http"

// Picky reports whether w takes only a fresh page from memory. A handler that
// has none writes nothing, and is asked again with another writer.
func Picky(w http.ResponseWriter) bool {
	_, ok := beneath[interface{ TakesOnlyHits() }](w)
	return ok
}

// Buffered reports whether nothing of w's reply leaves before all of it has been written.
func Buffered(w http.ResponseWriter) bool {
	b, ok := beneath[interface{ Buffered() bool }](w)
	return ok && b.Buffered()
}

// beneath returns w, or the first writer that it wraps, which is a T.
func beneath[T any](w http.ResponseWriter) (is T, ok bool) {
	for {
		if is, ok = w.(T); ok {
			return is, true
		}
		wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter })
		if !wraps {
			return is, false
		}
		w = wrapper.Unwrap()
	}
}
