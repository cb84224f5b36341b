package entity

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/internal/httpcache"
)

const modified = "Sun, 31 Dec 2023 12:00:00 GMT"

var (
	noon = time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)
	hit  = httpcache.Outcome{Label: httpcache.Hit}
)

// header reads "Name: value" lines.
func header(text string) http.Header {
	h := http.Header{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, ":")
		h.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	return h
}

func page() Page {
	h := header("Content-Type: text/html\nCache-Control: s-maxage=60\nVary: Rsc\nETag: origin\nLink: </a>\nLast-Modified: " + modified)
	return Page{
		Status: http.StatusOK, Header: h, ETag: `"v1"`, Body: Encode(html(5000), h),
		Freshness: httpcache.Freshness{Lifetime: time.Minute, Age: 5 * time.Second}, Received: noon,
	}
}

func serve(r *Response, method, request string, now time.Time, o httpcache.Outcome) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	r.Serve(w, &http.Request{Method: method, Header: header(request)}, now, o)
	return w
}

// wantFields checks the fields that want names. An empty value stands for a field that is absent.
func wantFields(t *testing.T, got http.Header, want string) {
	t.Helper()
	for name, lines := range header(want) {
		if value := strings.Join(got[name], ", "); value != lines[0] {
			t.Errorf("%s is %q, want %q", name, value, lines[0])
		}
	}
}

// RFC 9110 §12.5.3.
func TestServeNegotiates(t *testing.T) {
	p := page()
	if len(p.Body.parts[brotlied]) >= len(p.Body.parts[gzipped]) {
		t.Fatal("the cases assume that brotli is the shorter")
	}
	r := Prepare(p)
	for accept, want := range map[string]string{
		"":                            "",
		"gzip, deflate, br, zstd":     "br",
		"GZIP":                        "gzip",
		"x-gzip":                      "gzip",
		"br;q=0.5, gzip ; Q=0.8":      "gzip",
		"br;q=0, *":                   "gzip",
		"*":                           "br",
		"gzip;q=0.001":                "gzip",
		"gzip;q=0.5, identity":        "",
		"gzip;q=0, br;q=0.000":        "",
		"gzip;q=NaN, br;q=x":          "",
		"zstd, brotli":                "",
		"identity;q=0":                "",
		"gzip;q=0.5, *;q=0.9, br;q=0": "",
	} {
		t.Run(accept, func(t *testing.T) {
			w := serve(r, "GET", "Accept-Encoding: "+accept, noon, hit)
			etag := map[string]string{"": `"v1"`, "gzip": `"v1-regen-gzip"`, "br": `"v1-regen-br"`}[want]
			wantFields(t, w.Header(), "Vary: Rsc, Accept-Encoding\nContent-Encoding: "+want+"\nETag: "+etag+"\nContent-Length: "+strconv.Itoa(w.Body.Len()))
			if got, err := Decode(want, w.Body.Bytes(), 5000); err != nil || !bytes.Equal(got, p.Body.Plain()) {
				t.Errorf("the body is not the page: %v", err)
			}
		})
	}
}

func TestServeConditionsAndRanges(t *testing.T) {
	plain := string(html(5000))
	r := Prepare(page())
	for _, tt := range []struct {
		name, method, request string
		status                int
		body, fields          string
	}{
		{"GET", "", "", 200, plain, "Age: 5\nAccept-Ranges: bytes\nDate: Mon, 01 Jan 2024 11:59:55 GMT\nX-Regen-Cache: HIT\nCache-Status: regen; hit"},
		{"§9.3.2 HEAD", "HEAD", "", 200, "", "Content-Length: 5000"},
		{"§15.4.5 304", "", "If-None-Match: \"v1-regen-br\"\nAccept-Encoding: br", 304, "", "ETag: \"v1-regen-br\"\nAge: 5\nCache-Control: s-maxage=60\nVary: Rsc, Accept-Encoding\nContent-Length:\nContent-Encoding:\nContent-Type: text/html"},
		{"§8.8.3.3 another coding's tag", "", `If-None-Match: "v1-regen-br"`, 200, plain, ""},
		{"§13.1.3 If-Modified-Since", "HEAD", "If-Modified-Since: " + modified, 304, "", ""},
		{"§13.2.2 If-Match is the origin's", "", "If-Match: \"v0\"\nRange: bytes=0-1", 206, plain[:2], ""},
		{"§14.2 range", "", "Range: bytes=2-5\nAccept-Encoding: br", 206, plain[2:6], "Content-Range: bytes 2-5/5000\nContent-Length: 4\nContent-Encoding:\nETag: \"v1\"\nAge: 5"},
		{"§14.1.2 suffix", "", "Range: bytes=-3", 206, plain[4997:], ""},
		{"§14.1.2 open end", "", "Range: bytes=4990-", 206, plain[4990:], ""},
		{"§14.1.2 huge numeral", "", "Range: bytes=0-99999999999999999999", 200, plain, ""},
		{"§14.2 empty suffix", "", "Range: bytes=-0", 200, plain, ""},
		{"§14.2 unknown unit", "", "Range: lines=1-2", 200, plain, ""},
		{"§14.2 many parts", "", "Range: bytes=0-0" + strings.Repeat(",1-1", 32), 200, plain, ""},
		{"§14.2 only on GET", "HEAD", "Range: bytes=2-5", 200, "", "Content-Length: 5000"},
		{"§14.2 304 comes first", "", "Range: bytes=2-5\nIf-None-Match: \"v1\"", 304, "", ""},
		{"§13.1.5 tag", "", "Range: bytes=0-1\nIf-Range: \"v1\"", 206, plain[:2], ""},
		{"§13.1.5 date", "", "Range: bytes=0-1\nIf-Range: " + modified, 206, plain[:2], ""},
		{"§13.1.5 weak tag", "", "Range: bytes=0-1\nIf-Range: W/\"v1\"", 200, plain, ""},
		{"§13.1.5 part of another coding", "", "Range: bytes=9-\nIf-Range: \"v1-regen-br\"\nAccept-Encoding: br", 200, plain, "Content-Encoding:"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			w := serve(r, cmp.Or(tt.method, "GET"), tt.request, noon, hit)
			if w.Code != tt.status || w.Body.String() != tt.body {
				t.Errorf("status %d with %d bytes, want %d with %d", w.Code, w.Body.Len(), tt.status, len(tt.body))
			}
			wantFields(t, w.Header(), tt.fields)
		})
	}

	w := serve(r, "GET", "Range: bytes=0-1, 8-9", noon, hit)
	if !strings.HasPrefix(w.Header().Get("Content-Type"), "multipart/byteranges") {
		t.Errorf("two ranges: status %d, header %v", w.Code, w.Header())
	}
	wantFields(t, w.Header(), "Content-Length: "+strconv.Itoa(w.Body.Len()))

	w = serve(r, "GET", "Range: bytes=5000-", noon, hit)
	if w.Code != http.StatusRequestedRangeNotSatisfiable {
		t.Errorf("a range past the end: status %d", w.Code)
	}
	wantFields(t, w.Header(), "Content-Range: bytes */5000\nCache-Control: no-store\nContent-Length:")
}

// RFC 9110 §13.2.1: conditions and ranges do not apply to a redirect or an error.
func TestServeOtherStatuses(t *testing.T) {
	p := page()
	p.Status = http.StatusNotFound
	w := serve(Prepare(p), "GET", "If-None-Match: *\nRange: bytes=0-1", noon, hit)
	if w.Code != http.StatusNotFound || w.Body.Len() != 5000 {
		t.Errorf("status %d with %d bytes", w.Code, w.Body.Len())
	}
	w = serve(Prepare(Page{Status: http.StatusNoContent, Received: noon}), "GET", "Accept-Encoding: br", noon, hit)
	wantFields(t, w.Header(), "Content-Length:\nContent-Encoding:\nVary:\nAccept-Ranges:")
}

func TestServeFollowsTheClock(t *testing.T) {
	p := page()
	p.CDNTTL = 20 * time.Second
	r := Prepare(p)
	for _, tt := range []struct {
		after time.Duration
		label httpcache.Label
		want  string
	}{
		{-time.Hour, httpcache.Hit, "Age: 5\nCache-Control: s-maxage=25"},
		{45900 * time.Millisecond, httpcache.Hit, "Age: 50\nCache-Control: s-maxage=60"},
		{45900 * time.Millisecond, httpcache.Stale, "Age: 50\nCache-Control: s-maxage=2, max-age=0"},
		{45900 * time.Millisecond, httpcache.Hit, "Age: 50\nCache-Control: s-maxage=60"},
		{55 * time.Second, httpcache.Miss, "Age: 60\nCache-Control: s-maxage=2, max-age=0"},
	} {
		wantFields(t, serve(r, "GET", "", noon.Add(tt.after), httpcache.Outcome{Label: tt.label}).Header(), tt.want)
	}
}

func TestServeGuessesNoType(t *testing.T) {
	r := Prepare(Page{Status: http.StatusOK, Body: Encode([]byte("<html><script>"), nil), Received: noon})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { r.Serve(w, req, noon, hit) }))
	defer server.Close()
	for _, request := range []string{"", "Range: bytes=0-9"} {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
		req.Header = header(request)
		reply, err := server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		reply.Body.Close()
		wantFields(t, reply.Header, "Content-Type:")
	}
}

func TestVisitorsShareNoHeader(t *testing.T) {
	p := page()
	p.Header["Link"] = append(make([]string, 0, 4), "</a>")
	r := Prepare(p)
	headers := make([]http.Header, 8)
	var visitors sync.WaitGroup
	for i := range headers {
		visitors.Go(func() {
			w := httptest.NewRecorder()
			w.Header().Set("Vary", "Origin")
			r.Serve(w, &http.Request{Method: http.MethodGet}, noon.Add(time.Duration(i)*time.Second), hit)
			w.Header().Add("Link", strconv.Itoa(i))
			headers[i] = w.Header()
		})
	}
	visitors.Wait()
	for i, h := range headers {
		wantFields(t, h, "Vary: Origin, Rsc, Accept-Encoding\nLink: </a>, "+strconv.Itoa(i)+"\nAge: "+strconv.Itoa(5+i))
	}
}

func TestRestoreIfMatch(t *testing.T) {
	etag := serve(Prepare(page()), "GET", "Accept-Encoding: br", noon, hit).Header().Get("ETag")
	h := header("If-Match: " + etag + "\nIf-Match: \"apache-gzip\"")
	RestoreIfMatch(h)
	wantFields(t, h, `If-Match: "v1", "apache-gzip"`)
}

func FuzzServe(f *testing.F) {
	f.Add("gzip;q=0.5, *", "", `W/"v1"`)
	f.Add("br", "bytes=0-1, -5", "")
	f.Add("", "bytes=9-1", `"x`)
	r := Prepare(page())
	f.Fuzz(func(t *testing.T, accept, ranges, tags string) {
		w := httptest.NewRecorder()
		h := http.Header{"Accept-Encoding": {accept}, "Range": {ranges}, "If-None-Match": {tags}}
		r.Serve(w, &http.Request{Method: http.MethodGet, Header: h}, noon, hit)
		if n := w.Header().Get("Content-Length"); n != "" && n != strconv.Itoa(w.Body.Len()) {
			t.Errorf("status %d: Content-Length %s with %d bytes", w.Code, n, w.Body.Len())
		}
		if w.Code == http.StatusOK {
			if got, _ := Decode(w.Header().Get("Content-Encoding"), w.Body.Bytes(), 5000); !bytes.Equal(got, r.page.Body.Plain()) {
				t.Error("a 200 that is not the page")
			}
		}
	})
}

// discard is a ResponseWriter that costs nothing.
type discard struct {
	io.Writer
	header http.Header
}

func (d discard) Header() http.Header { return d.header }
func (discard) WriteHeader(int)       {}

func BenchmarkHit(b *testing.B) {
	for name, request := range map[string]string{"200": "", "304": `If-None-Match: "v1-regen-br"`} {
		b.Run(name, func(b *testing.B) {
			r := Prepare(page())
			req := &http.Request{Method: http.MethodGet, Header: header("Accept-Encoding: gzip, deflate, br, zstd\n" + request)}
			var w http.ResponseWriter = discard{io.Discard, http.Header{}}
			b.ReportAllocs()
			for b.Loop() {
				clear(w.Header())
				r.Serve(w, req, noon, hit)
			}
		})
	}
}
