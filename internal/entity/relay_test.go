package entity

import (
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
)

// What has come can be decoded before the rest does, and a cut body never gets gzip's ending.
func TestRelayCompressesEachPartAsItComes(t *testing.T) {
	text := strings.Repeat("<p>a page worth compressing</p>", 2000)
	for _, end := range []error{io.EOF, io.ErrUnexpectedEOF} {
		w, req := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		req.Header.Set("Accept-Encoding", "br, gzip")
		for name, value := range map[string]string{"Content-Type": "text/html", "Etag": `"a"`, "Content-Md5": "x"} {
			w.Header().Set(name, value)
		}
		err := Relay(w, req, http.StatusOK, io.MultiReader(strings.NewReader(text), iotest.ErrReader(end)))
		wantFields(t, w.Header(), "Content-Encoding: gzip\nVary: Accept-Encoding\nEtag: W/\"a\"\nContent-Md5:")
		size := w.Body.Len()
		z, _ := gzip.NewReader(w.Body)
		got, readErr := io.ReadAll(z)
		if whole := errors.Is(end, io.EOF); string(got) != text || size > len(text)/10 || (err == nil) != whole || (readErr == nil) != whole {
			t.Errorf("ending in %v: %d of %d bytes from %d, and the errors %v and %v", end, len(got), len(text), size, err, readErr)
		}
	}
}

func TestRelayLeavesAlone(t *testing.T) {
	for name, edit := range map[string]func(h http.Header, req *http.Request){
		"a visitor who takes no gzip": func(_ http.Header, req *http.Request) { req.Header.Set("Accept-Encoding", "br, gzip;q=0") },
		"HTTP/1.0's length":           func(_ http.Header, req *http.Request) { req.Proto = "HTTP/1.0" },
		"an event stream":             func(h http.Header, _ *http.Request) { h.Set("Content-Type", "text/event-stream") },
		"no-transform":                func(h http.Header, _ *http.Request) { h.Set("Cache-Control", "no-transform") },
		"the origin's own coding":     func(h http.Header, _ *http.Request) { h.Set("Content-Encoding", "br") },
	} {
		text := strings.Repeat("x", 1000)
		w, req := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		req.Header.Set("Accept-Encoding", "gzip")
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Length", "1000")
		edit(w.Header(), req)
		if err := Relay(w, req, http.StatusOK, strings.NewReader(text)); err != nil || w.Body.String() != text {
			t.Errorf("%s: got %d bytes and %v", name, w.Body.Len(), err)
		}
	}
}
