package entity

import (
	"bytes"
	"maps"
	"net/http"
	"regexp"
	"strings"

	"github.com/regen/regen/internal/httpcache"
)

const byteRange = `[ \t]*(\d{1,18}-\d{0,18}|-[1-9]\d{0,17})[ \t]*`

// byteRanges matches the Range fields that regen answers: well formed, and in bytes.
// It ignores any other and sends the whole page, as RFC 9110 §14.2 allows.
var byteRanges = regexp.MustCompile(`^bytes=` + byteRange + `(,` + byteRange + `)*$`)

// maxRanges is not in the pattern, which would then take milliseconds to compile at each start.
const maxRanges = 32

// WantsRange reports whether a request asks for part of a page.
func WantsRange(req *http.Request) bool {
	lines := req.Header["Range"]
	return len(lines) == 1 && req.Method == http.MethodGet && strings.Count(lines[0], ",") < maxRanges && byteRanges.MatchString(lines[0])
}

func (r *Response) serveRange(w http.ResponseWriter, req *http.Request) {
	// ServeContent would also evaluate If-Match and If-Unmodified-Since,
	// which are not a cache's to judge (RFC 9111 §4.3.2).
	ranged := &http.Request{
		Method: http.MethodGet,
		Header: http.Header{"Range": req.Header["Range"], "If-Range": req.Header["If-Range"]},
	}
	maps.DeleteFunc(w.Header(), func(name string, _ []string) bool { return httpcache.DescribesBytes(name) })
	modified, _ := http.ParseTime(r.page.Header.Get("Last-Modified"))
	http.ServeContent(rangeWriter{w}, ranged, "", modified, bytes.NewReader(r.page.Body.Plain()))
}

// A rangeWriter keeps the refusal of a range from being cached as if it were the page.
type rangeWriter struct{ http.ResponseWriter }

func (w rangeWriter) WriteHeader(status int) {
	if status >= http.StatusBadRequest {
		maps.DeleteFunc(w.Header(), func(name string, _ []string) bool { return httpcache.Directs(name) })
		w.Header().Set("Cache-Control", "no-store")
	}
	w.ResponseWriter.WriteHeader(status)
}
