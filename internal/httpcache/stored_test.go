package httpcache

import (
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func wantHeader(t *testing.T, got http.Header, want string) {
	t.Helper()
	if !reflect.DeepEqual(got, header(want)) {
		t.Errorf("got  %v\nwant %v", got, header(want))
	}
}

// RFC 9111 §3.1.
func TestStoredHeader(t *testing.T) {
	const kept = `Cache-Control: max-age=1, private="x-user, X-Cart", no-cache=X-Nonce
		CDN-Cache-Control: max-age=2, private="X-Edge"
		ETag: "a"
		Cache-Tag: t
		X-Unknown: 1
		X-Unknown: 2`
	const dropped = `Connection: close, x-hop
		X-Hop: 1
		Xkey: t
		Keep-Alive: timeout=5
		Transfer-Encoding: chunked
		Proxy-Authenticate: Basic
		Set-Cookie: a=b
		Age: 1
		Content-Length: 1
		Content-Encoding: gzip
		Content-Digest: sha-256=:AA==:
		X-User: ann
		X-Cart: 3
		X-Nonce: 4
		X-Edge: 5`
	h := header(kept + "\n" + dropped)
	wantHeader(t, StoredHeader(h), kept)
	wantHeader(t, h, kept+"\n"+dropped)
}

// RFC 9111 §3.2.
func TestRenew(t *testing.T) {
	const stored = "Cache-Control: max-age=1\nCache-Control: public\nContent-Type: text/html\nDate: old\nX-Nextjs-Cache: STALE"
	h := header(stored)
	got := Renew(h, header("Cache-Control: max-age=2\nAge: 3\nSet-Cookie: a=b\nContent-Length: 0\nContent-Encoding: br\nConnection: Content-Type\nContent-Type: x"))
	wantHeader(t, got, "Cache-Control: max-age=2\nContent-Type: text/html\nAge: 3\nSet-Cookie: a=b")
	wantHeader(t, h, stored)
}

const (
	monday  = "Mon, 01 Jan 2024 12:00:00 GMT"
	tuesday = "Tue, 02 Jan 2024 12:00:00 GMT"
)

// RFC 9111 §4.3.4.
func TestConfirms(t *testing.T) {
	stored := header("ETag: \"a\"\nLast-Modified: " + monday)
	for reply, want := range map[string]bool{
		"":                                       true,
		`ETag: W/"a"`:                            true,
		"ETag: \"a\"\nLast-Modified: " + tuesday: true,
		"Last-Modified: " + monday:               true,
		"ETag: \"b\"\nLast-Modified: " + monday:  false,
		"Last-Modified: " + tuesday:              false,
	} {
		if got := Confirms(stored, header(reply)); got != want {
			t.Errorf("304 with %q: Confirms = %v", reply, got)
		}
	}
}

// RFC 9111 §4.3.1.
func TestValidators(t *testing.T) {
	wantHeader(t, Validators(header("ETag: W/\"a\"\nLast-Modified: "+monday)), "If-None-Match: W/\"a\"\nIf-Modified-Since: "+monday)
	wantHeader(t, Validators(header("Last-Modified: yesterday\nDate: "+monday)), "")
}

// RFC 9111 §4.1.
func TestVary(t *testing.T) {
	got := Vary(header("Vary: rsc, accept-encoding,, Accept\nVary: RSC"))
	if want := []string{"Accept", "Rsc"}; !slices.Equal(got, want) {
		t.Errorf("Vary = %q, want %q", got, want)
	}
	for _, tt := range []struct {
		name, a, b string
		match      bool
	}{
		{"X-A", "X-A: 1\nX-A: 2", "X-A: 1, 2", true},
		{"Accept-Language", "Accept-Language: en , de", "Accept-Language: en,de", true},
		{"X-A", "X-B: 1", "X-B: 2", true},
		{"X-A", "X-A: 1, 2", "X-A: 2, 1", false},
		{"X-A", "X-A: a", "X-A: A", false},
		{"User-Agent", "User-Agent: x (a, b)", "User-Agent: x (a,b)", false},
		{"X-A", "X-A:", "", false},
	} {
		a, hasA := VariedValue(header(tt.a), tt.name)
		b, hasB := VariedValue(header(tt.b), tt.name)
		if match := a == b && hasA == hasB; match != tt.match {
			t.Errorf("%q and %q: match = %v", tt.a, tt.b, match)
		}
	}
}

// RFC 9875 §2 and §3.
func TestTags(t *testing.T) {
	for h, want := range map[string][]string{
		"Cache-Tag: post-1, Grüße & co,,post-10":          {"Grüße & co", "post-1", "post-10"},
		"Cache-Tag: Gr\xfc\xdfe":                          {"Grüße"},
		"Surrogate-Key: b  a\tc\nCache-Tag: a":            {"a", "b", "c"},
		"Surrogate-Key: /books/1, /authors/2":             {"/authors/2", "/books/1"},
		"Surrogate-Key: a,b c":                            {"a", "a,b", "b", "c"},
		"Cache-Tags: node:1 node_list\nxkey: a, b,c":      {"a", "b", "c", "node:1", "node_list"},
		"Cache-Tags: /books/1,/books":                     {"/books", "/books/1"},
		"X-Cache-Tags: p-1, top ten\nX-Magento-Tags: a,b": {"a", "b", "p-1", "top ten"},
		"X-Cache-Tags: a b":                               {"a", "a b", "b"},
		"X-Cache-Tags: " + strings.Repeat("a b ", 99):     {"a", "b"},
		`Cache-Groups: "a, b";x=1, "A", token, ("list")`:  {"A", "a, b"},
		`Cache-Groups: "a", "b`:                           nil,
		`Cache-Group-Invalidation: "a"`:                   nil,
	} {
		if got := Tags(header(h)); !slices.Equal(got, want) {
			t.Errorf("Tags(%q) = %q, want %q", h, got, want)
		}
	}
	got := InvalidatedTags(header("Cache-Group-Invalidation: \"b\", \"\"\nCache-Group-Invalidation: \"a\"\nCache-Groups: \"c\""))
	if want := []string{"a", "b"}; !slices.Equal(got, want) {
		t.Errorf("InvalidatedTags = %q, want %q", got, want)
	}
}

// RFC 9111 §4.4.
func TestInvalidatedURLs(t *testing.T) {
	const target = "/a/b%2Fc?q"
	for _, tt := range []struct {
		method       string
		status       int
		header, want string
	}{
		{"POST", 200, "", target},
		{"FROB", 204, "", target},
		{"PUT", 303, "Location: d?x#top\nContent-Location: /e%2Ff", target + " /a/d?x /e%2Ff"},
		{"POST", 302, "Location: https://SITE.example:443", target + " /"},
		{"POST", 302, "Location: " + target, target},
		{"POST", 302, "Location: //other.example/d\nContent-Location: http://site.example:81/d", target},
		{"POST", 302, "Location: mailto:a@site.example\nContent-Location: %", target},
		{"DELETE", 400, "Location: /d", ""},
		{"POST", 500, "", ""},
		{"GET", 200, "Content-Location: /d", ""},
		{"OPTIONS", 200, "", ""},
	} {
		var got []string
		for _, u := range InvalidatedURLs(httptest.NewRequest(tt.method, "http://site.example"+target, nil), tt.status, header(tt.header)) {
			got = append(got, u.String())
		}
		if !slices.Equal(got, strings.Fields(tt.want)) {
			t.Errorf("%s, %d, %q: got %q, want %q", tt.method, tt.status, tt.header, got, tt.want)
		}
	}
}
