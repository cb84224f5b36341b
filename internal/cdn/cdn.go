// Package cdn keeps CloudFront in step with regen: [Edge] lets it keep only
// what its key tells apart, and purges reach it through a [Queue] and then a
// [Distribution].
package cdn

import (
	"net/http"
	"slices"
	"strings"

	"github.com/regen/regen/internal/httpcache"
)

// keyHeader is in CloudFront's key. The stack's viewer function sets it to the
// deploy id, or for a personal request to a value that never recurs.
const keyHeader = "Regen-Cdn-Key"

// An Edge describes the distribution in front of a site.
type Edge struct {
	DeployID string
	// KeyHeaders are the request headers that its cache policy names.
	KeyHeaders []string
}

// Wrap marks private each of next's responses that the distribution could give
// to the wrong visitor, or keep past a deploy.
func (e Edge) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// While a stack is updating, the viewer function may have another deploy
		// id than this one. Comparing them keeps old pages from the new key.
		shared := r.Header.Get(keyHeader) == "deploy:"+e.DeployID
		r = r.Clone(r.Context())
		r.Header.Del(keyHeader)

		ew := &writer{ResponseWriter: w, edit: func(h http.Header) {
			if !shared || !e.mayKeep(h) {
				httpcache.Privatize(h)
			}
		}}
		next.ServeHTTP(ew, r)
		ew.start()
	})
}

func (e Edge) mayKeep(h http.Header) bool {
	if len(h["Set-Cookie"]) > 0 { // CloudFront would store the cookie with the page
		return false
	}
	for name := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(h["Vary"], " "), ",", " ")) {
		is := func(other string) bool { return strings.EqualFold(name, other) }
		if !is("Accept-Encoding") && !is("Authorization") && !slices.ContainsFunc(e.KeyHeaders, is) {
			return false
		}
	}
	return true
}

// writer edits the header once, just before it is sent.
type writer struct {
	http.ResponseWriter
	edit func(http.Header)
}

func (w *writer) start() {
	if w.edit != nil {
		w.edit(w.Header())
		w.edit = nil
	}
}

func (w *writer) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.start()
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *writer) Write(p []byte) (int, error) {
	w.start()
	return w.ResponseWriter.Write(p)
}

func (w *writer) Flush() {
	w.start()
	_ = http.NewResponseController(w.ResponseWriter).Flush() // http.Flusher has no way to report it
}
