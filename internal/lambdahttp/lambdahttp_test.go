package lambdahttp

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/internal/peek"
)

func get(target string, header ...string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, target, nil)
	for kv := range slices.Chunk(header, 2) {
		r.Header.Add(kv[0], kv[1])
	}
	return r
}

func TestURL(t *testing.T) {
	tests := []struct{ sent, fromHTTPAPI, fromVersion1 string }{
		{"/a%20b/c%2Fd?q=x%26y+z", "/a%20b/c/d?q=x%26y+z", ""},
		{"/caf%C3%A9/100%25/what%3F", "", ""},
		{"/?_rsc", "", ""},
		{"//a/../b", "", ""},
		{"/production/prod", "", ""},
		{"/?b=2&a=3&a=1", "", "/?a=3&a=1&b=2"},
	}
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		a := fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, r.TLS != nil, " ", r.Host, " ", r.RemoteAddr, " ", r.URL)
		})
		for _, tt := range tests {
			want := tt.sent
			switch {
			case tt.fromHTTPAPI != "" && (fe == httpAPI || fe == httpAPIv1 || fe == localURL):
				want = tt.fromHTTPAPI
			case tt.fromVersion1 != "" && (fe == restAPI || fe == httpAPIv1 || fe == balancerMulti):
				want = tt.fromVersion1
			case tt.fromVersion1 != "" && fe == balancer:
				want = "/?a=1&b=2" // all that its event has
			}
			want = "true example.com 192.0.2.1:0 " + want
			if got := string(fe.visit(t, a, get(tt.sent)).body); got != want {
				t.Errorf("%s: the handler saw %q, want %q", tt.sent, got, want)
			}
		}
	})
}

func TestBodiesKeepTheirBytes(t *testing.T) {
	bodies := []string{"\x89PNG\r\n\x1a\n\x00\xff", string(response{header: http.Header{}, body: []byte("hi")}.gzipped().body), "<p>Grüße \u2028&</p>"}
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		a := fe.adapter(func(w http.ResponseWriter, r *http.Request) { io.CopyN(w, r.Body, r.ContentLength) }) //nolint:errcheck // the body is compared
		for _, body := range bodies {
			res := fe.visit(t, a, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)))
			if string(res.body) != body {
				t.Errorf("got %q, want %q", res.body, body)
			}
			if got, want := res.header.Get("Content-Type"), http.DetectContentType(res.body); got != want {
				t.Errorf("Content-Type is %q, want %q", got, want)
			}
		}
	})
}

func TestCookies(t *testing.T) {
	set := []string{"c=3; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "d=4"}
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			w.Header()["Set-Cookie"] = set
			fmt.Fprint(w, r.Header["Cookie"])
		}), get("/", "Cookie", "a=1", "Cookie", "b=2"))
		if string(res.body) != "[a=1; b=2]" || !slices.Equal(res.header["Set-Cookie"], set) {
			t.Errorf("the handler saw %s, and the visitor %q", res.body, res.header["Set-Cookie"])
		}
	})
}

// The origin's proxy and stored pages use a nil entry to keep a type from being guessed.
func TestHeaderWithNoValueIsLeftOut(t *testing.T) {
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			w.Header()["Content-Type"] = nil
			io.WriteString(w, "<html>")
		}), get("/"))
		if lines, ok := res.header["Content-Type"]; ok {
			t.Errorf("Content-Type is sent as %#v", lines)
		}
	})
}

func TestRepeatedFields(t *testing.T) {
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			maps.Copy(w.Header(), http.Header{
				"Location": {"/to", "/to"}, "Strict-Transport-Security": {"max-age=1", "max-age=2"},
				"Content-Type": {"text/plain", "text/html"}, "Link": {"</a>", "</b>"},
			})
			w.WriteHeader(http.StatusFound)
		}), get("/"))
		for name, want := range map[string]string{
			"Location": "/to", "Strict-Transport-Security": "max-age=1", "Content-Type": "text/html", "Link": "</a>, </b>",
		} {
			if got := strings.Join(res.header[name], ", "); got != want {
				t.Errorf("%s is %q, want %q", name, got, want)
			}
		}
	})
}

func TestBalancerNamesTheVisitorAndTheScheme(t *testing.T) {
	each(t, []frontEnd{balancer, balancerMulti}, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			for i := range 20 {
				http.SetCookie(w, &http.Cookie{Name: fmt.Sprint("c", i)})
			}
			fmt.Fprint(w, r.TLS != nil, " ", r.RemoteAddr, " ", r.Header["X-Forwarded-For"], " ", r.URL.Query())
		}), get("/?a%5B%5D=caf%C3%A9+%2B%25", "X-Forwarded-Proto", "http", "X-Forwarded-For", "127.0.0.1"))
		if want := "false 192.0.2.1:0 [127.0.0.1] map[a[]:[café +%]]"; string(res.body) != want || len(res.header["Set-Cookie"]) != 20 {
			t.Errorf("the handler saw %q, want %q; the visitor got %q", res.body, want, res.header["Set-Cookie"])
		}
	})
}

func TestLongRangeComesInParts(t *testing.T) {
	noise := make([]byte, 7<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for fe, file := range map[frontEnd][]byte{bufferedURL: noise, balancer: bytes.Repeat([]byte{1, 2, 3}, 1<<18)} { // which JSON escapes
		a := fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			http.ServeContent(w, r, "film.mp4", time.Time{}, bytes.NewReader(file))
		})
		for at := 1; at < len(file); {
			res := fe.visit(t, a, get("/", "Range", fmt.Sprintf("bytes=%d-", at)))
			want := fmt.Sprintf("bytes %d-%d/%d", at, at+len(res.body)-1, len(file))
			if res.header.Get("Content-Range") != want || res.header.Get("Content-Length") != fmt.Sprint(len(res.body)) || !bytes.HasPrefix(file[at:], res.body) {
				t.Fatalf("%s: got %d %v, want %s", fe, res.status, res.header, want)
			}
			at += len(res.body)
		}
	}
}

func TestLargePage(t *testing.T) {
	text := bytes.Repeat([]byte("<p>a page</p>\n"), 600_000)
	noise := make([]byte, 5<<20) // fits as it is, but not in base64
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	serve := func(body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Etag", `"v1"`)
			w.Header().Set("Content-Digest", "sha-256=:cGxhaW4=:")
			w.Write(body)
		}
	}
	if res := streamedURL.visit(t, streamedURL.adapter(serve(text)), get("/")); !bytes.Equal(res.body, text) {
		t.Errorf("streamed %d bytes of %d", len(res.body), len(text))
	}
	each(t, []frontEnd{bufferedURL, restAPI}, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(serve(text)), get("/", "Accept-Encoding", "br, gzip"))
		if res.header.Get("Content-Encoding") != "gzip" || res.header.Get("Etag") != `W/"v1"` || res.header.Get("Vary") != "Accept-Encoding" {
			t.Fatalf("got %d %v", res.status, res.header)
		}
		if !bytes.Equal(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(res.body))))), text) {
			t.Error("the compressed page differs")
		}
		if digest := res.header["Content-Digest"]; digest != nil {
			t.Errorf("it has the plain bytes' digest, %q", digest)
		}
		for accept, body := range map[string][]byte{"gzip;q=0": text, "gzip": noise} {
			res := fe.visit(t, fe.adapter(serve(body)), get("/", "Accept-Encoding", accept))
			if res.status != http.StatusBadGateway || !bytes.Contains(res.body, []byte("6 MB")) {
				t.Errorf("%s: got %d %.80q, want a 502 that names the limit", accept, res.status, res.body)
			}
		}
	})
}

func TestEndlessBodyIsStopped(t *testing.T) {
	res := httpAPI.visit(t, httpAPI.adapter(func(w http.ResponseWriter, r *http.Request) {
		for chunk := make([]byte, 1<<20); ; {
			if _, err := w.Write(chunk); err != nil {
				return
			}
		}
	}), get("/", "Accept-Encoding", "gzip"))
	if res.status != http.StatusBadGateway {
		t.Errorf("got %d, want 502", res.status)
	}
}

func TestEmptyStream(t *testing.T) {
	tests := []struct {
		method       string
		status       int
		body, length string
	}{
		{http.MethodGet, http.StatusNoContent, "\n", ""},
		{http.MethodGet, http.StatusNotModified, "\n", ""},
		{http.MethodGet, http.StatusFound, "\n", ""},
		{http.MethodHead, http.StatusOK, "\n", "42"},
		{http.MethodGet, http.StatusOK, "\n", ""},
		{http.MethodOptions, http.StatusOK, "\n", ""},
	}
	for _, tt := range tests {
		for _, flush := range []bool{false, true} {
			res := streamedURL.visit(t, streamedURL.adapter(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodHead || tt.status == http.StatusNotModified {
					w.Header().Set("Content-Length", "42")
				}
				w.WriteHeader(http.StatusEarlyHints)
				w.WriteHeader(tt.status)
				if flush {
					w.(http.Flusher).Flush()
				}
			}), httptest.NewRequest(tt.method, "/", nil))
			if res.status != tt.status || string(res.body) != tt.body || res.header.Get("Content-Length") != tt.length {
				t.Errorf("%s %d, flush %t: got %d %q %v", tt.method, tt.status, flush, res.status, res.body, res.header)
			}
		}
	}
}

func TestInvocationOutlastsTheResponse(t *testing.T) {
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		synctest.Test(t, func(t *testing.T) {
			hintSent := make(chan struct{})
			out := must(fe.adapter(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Content-Length", "5")
				io.WriteString(w, "stale")
				<-hintSent
			}).Handle(t.Context(), fe.event(t, get("/"))))
			if res := fe.decode(t, must(io.ReadAll(out))); string(res.body) != "stale" {
				t.Errorf("got %q", res.body)
			}

			closed := make(chan bool, 1)
			go func() { closed <- out.Close() == nil }()
			synctest.Wait()
			if len(closed) > 0 {
				t.Error("the invocation ended before the handler")
			}
			close(hintSent)
			<-closed
		})
	})
}

func TestCutBodyIsNotWhole(t *testing.T) {
	handlers := map[string]http.HandlerFunc{
		"aborted":  func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, "half"); panic(http.ErrAbortHandler) },
		"panicked": func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, "half"); panic("bug") },
		"short": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "8")
			io.WriteString(w, "half")
		},
	}
	for name, h := range handlers {
		each(t, buffering, func(t *testing.T, fe frontEnd) {
			if res := fe.visit(t, fe.adapter(h), get("/")); res.status != http.StatusBadGateway {
				t.Errorf("%s: got %d %q, want 502", name, res.status, res.body)
			}
		})
		out := must(streamedURL.adapter(h).Handle(t.Context(), streamedURL.event(t, get("/"))))
		if _, err := io.ReadAll(out); !errors.Is(err, errCut) {
			t.Errorf("%s: the stream ended with %v", name, err)
		}
		out.Close()
	}
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		res := fe.visit(t, fe.adapter(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=60")
			w.WriteHeader(http.StatusOK)
			panic(http.ErrAbortHandler)
		}), get("/"))
		if res.status != http.StatusBadGateway || res.header.Get("Cache-Control") != "no-store" {
			t.Errorf("aborted before the body: got %d %v", res.status, res.header)
		}
	})
}

func TestCloudFront(t *testing.T) {
	tests := []struct {
		secrets    []string
		sent, want string
	}{
		{[]string{"new", "old"}, "new", "www.example 203.0.113.9:0 map[] name=Ada"},
		{[]string{"new", "old"}, "old", "www.example 203.0.113.9:0 map[] name=Ada"},
		{[]string{"new", "old"}, "ne", "403"},
		{[]string{"new", ""}, "", "403"},
		{nil, "any", "example.com 192.0.2.1:0 map[] name=Ada"},
	}
	for _, tt := range tests {
		a := streamedURL.adapter(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, "%s %s %v %s", r.Host, r.RemoteAddr, r.Header, must(io.ReadAll(r.Body)))
		})
		a.Handler = ThroughCloudFront(tt.secrets, a.Handler)
		r := httptest.NewRequest(http.MethodPost, "/form", strings.NewReader("name=Ada"))
		r.Header = http.Header{SecretHeader: {tt.sent}, ViewerHostHeader: {"www.example"}, ViewerIPHeader: {"203.0.113.9"}}
		res := streamedURL.visit(t, a, r)
		got := string(res.body)
		if res.status != http.StatusOK {
			got = fmt.Sprint(res.status)
		}
		if got != tt.want {
			t.Errorf("secrets %q, sent %q: got %q, want %q", tt.secrets, tt.sent, got, tt.want)
		}
	}
}

func TestBadEvents(t *testing.T) {
	a := restAPI.adapter(func(http.ResponseWriter, *http.Request) { t.Error("the handler ran") })
	for _, payload := range []string{`{"Records":[]}`, `[]`, `null`} {
		if _, err := a.Handle(t.Context(), []byte(payload)); !errors.Is(err, ErrNotHTTP) {
			t.Errorf("%s: got %v", payload, err)
		}
	}
	for _, fields := range []string{`"path":"/100%"`, `"path":"http://a.example/"`, `"body":"?","isBase64Encoded":true`, `"headers":{"host":"a b"}`} {
		out := must(a.Handle(t.Context(), []byte(`{"httpMethod":"GET",`+fields+`}`)))
		if res := restAPI.decode(t, must(io.ReadAll(out))); res.status != http.StatusBadRequest {
			t.Errorf("%s: got %d, want 400", fields, res.status)
		}
		out.Close()
	}
}

func FuzzHandle(f *testing.F) {
	f.Add(`{"version":"2.0","rawPath":"/a%2Fb","rawQueryString":"x=%zz y","cookies":["a=1"],"requestContext":{"domainName":"a.lambda-url.b","http":{"method":"GET"}}}`)
	f.Add(`{"version":"2.0","rawPath":"/s/100%?","requestContext":{"stage":"s","http":{"method":"HEAD"}}}`)
	f.Add(`{"httpMethod":"POST","path":"//a","multiValueQueryStringParameters":{"":[""]},"body":"AA==","isBase64Encoded":true}`)
	f.Add(`{"httpMethod":"GET","path":"/","queryStringParameters":{"a b":"%#"},"headers":{"x-forwarded-for":","},"requestContext":{"elb":{}}}`)
	f.Fuzz(func(t *testing.T, payload string) {
		out, err := bufferedURL.adapter(func(w http.ResponseWriter, r *http.Request) {
			target := r.URL.RequestURI()
			if u, err := url.ParseRequestURI(target); err != nil || u.Path != r.URL.Path || target[0] != '/' || strings.Contains(target, " ") {
				t.Errorf("the target %q can't be sent on: %v", target, err)
			}
			io.Copy(w, r.Body)
		}).Handle(t.Context(), []byte(payload))
		if err != nil {
			return
		}
		defer out.Close()
		var res struct{ StatusCode int }
		if err := json.NewDecoder(out).Decode(&res); err != nil || res.StatusCode != http.StatusOK && res.StatusCode != http.StatusBadRequest {
			t.Errorf("got %d, %v", res.StatusCode, err)
		}
	})
}

func TestHandlerCanTellWhetherItIsBuffered(t *testing.T) {
	each(t, frontEnds, func(t *testing.T, fe frontEnd) {
		a := fe.adapter(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, peek.Buffered(w)) })
		if got, want := string(fe.visit(t, a, httptest.NewRequest(http.MethodGet, "/", nil)).body), fmt.Sprint(fe != streamedURL); got != want {
			t.Errorf("Buffered is %s", got)
		}
	})
}
