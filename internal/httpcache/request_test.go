package httpcache

import (
	"testing"
	"time"
)

func TestMissHeader(t *testing.T) {
	const kept = "Cookie: a=b\nAccept: text/html\nRsc: 1\nUser-Agent: x"
	const dropped = `Connection: X-Hop
		X-Hop: 1
		Forwarded: host=other.example
		X-Forwarded-Host: other.example
		X_Forwarded_Host: other.example
		X-Forwarded-Prefix: /other
		X-Real-IP: 192.0.2.1
		CloudFront-Viewer-Address: 192.0.2.1:46532
		X-Original-URL: /other
		X-Rewrite-URL: /other
		X-HTTP-Method-Override: DELETE
		X-Middleware-Prefetch: 1
		If-None-Match: "a"
		If-Match: "a"
		Range: bytes=0-1
		Accept-Encoding: gzip`
	h := header(kept + "\n" + dropped)
	wantHeader(t, MissHeader(h), kept)
	wantHeader(t, h, kept+"\n"+dropped)
	wantHeader(t, MissHeader(nil), "")
}

// RFC 9111 §5.2.1, for a page with a lifetime of 60 s.
func TestWishes(t *testing.T) {
	for _, tt := range []struct {
		header string
		age    time.Duration
		want   bool
	}{
		{"", 600 * sec, true},
		{"Cache-Control: no-cache", 0, false},
		{"Pragma: no-cache", 0, false},
		{"Pragma: no-cache\nCache-Control: no-store", 0, true},
		{"Cache-Control: max-age=10", 10 * sec, true},
		{"Cache-Control: max-age=10", 11 * sec, false},
		{"Cache-Control: max-age=100", 60 * sec, false},
		{"Cache-Control: max-age=100, max-stale", 90 * sec, true},
		{"Cache-Control: max-stale=10", 69 * sec, true},
		{"Cache-Control: max-stale=10", 71 * sec, false},
		{"Cache-Control: min-fresh=10", 50 * sec, true},
		{"Cache-Control: min-fresh=10", 51 * sec, false},
	} {
		if got := ParseWishes(header(tt.header)).Accepts(tt.age, time.Minute); got != tt.want {
			t.Errorf("%q at age %v: Accepts = %v", tt.header, tt.age, got)
		}
	}
	if got := ParseWishes(header("Cache-Control: no-store, only-if-cached")); got != (Wishes{NoStore: true, OnlyIfCached: true}) {
		t.Errorf("ParseWishes = %+v", got)
	}
}

// RFC 9111 §4.3.2, and RFC 9110 §13.1.2 and §13.1.3.
func TestNotModified(t *testing.T) {
	for _, tt := range []struct {
		request, etag, stored string
		want                  bool
	}{
		{"", `"a"`, "Last-Modified: " + monday, false},
		{`If-None-Match: "a"`, `W/"a"`, "", true},
		{`If-None-Match: "x", W/"a,b"`, `"a,b"`, "", true},
		{"If-None-Match: \"x\"\nIf-None-Match: \"a\"", `"a"`, "", true},
		{`If-None-Match: *`, `"a"`, "", true},
		{`If-None-Match: "A", a`, `"a"`, "", false},
		{"If-None-Match: \"x\"\nIf-Modified-Since: " + tuesday, `"a"`, "Last-Modified: " + monday, false},
		{"If-Modified-Since: " + monday, `"a"`, "Last-Modified: " + monday + "\nDate: " + tuesday, true},
		{"If-Modified-Since: " + monday, `"a"`, "Last-Modified: " + tuesday, false},
		{"If-Modified-Since: " + tuesday, `"a"`, "Date: " + monday, true},
		{"If-Modified-Since: " + tuesday, `"a"`, "", false},
		{"If-Modified-Since: never", `"a"`, "Last-Modified: " + monday, false},
		{"If-Modified-Since: " + monday + "\nIf-Modified-Since: " + monday, `"a"`, "Last-Modified: " + monday, false},
	} {
		if got := NotModified(header(tt.request), tt.etag, header(tt.stored)); got != tt.want {
			t.Errorf("%q against %s and %q: NotModified = %v", tt.request, tt.etag, tt.stored, got)
		}
	}
}
