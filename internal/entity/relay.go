package entity

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/regen/regen/internal/httpcache"
)

// Announce returns the header with which a page that has no body yet is relayed.
// Reply is the origin's header, which describes the bytes that will follow.
func Announce(p Page, reply http.Header, now time.Time) http.Header {
	r := Prepare(p)
	h := maps.Clone(r.page.Header)
	maps.DeleteFunc(h, func(name string, _ []string) bool { return httpcache.Directs(name) || name == "Content-Type" })
	for _, f := range r.at(now, false) {
		h[f.name] = f.lines
	}
	for _, name := range [...]string{"Content-Type", "Content-Length", "Content-Encoding"} {
		if lines, ok := reply[name]; ok {
			h[name] = lines
		}
	}
	return h.Clone()
}

// Relay sends a reply whose header is already in w, and each part of its body as
// it comes. The origin was asked for plain bytes, so it compresses them for a
// visitor who takes gzip.
func Relay(w http.ResponseWriter, req *http.Request, status int, body io.Reader) error {
	h, control := w.Header(), http.NewResponseController(w)
	size := httpcache.Length(h)
	if req.Method == http.MethodHead || size == 0 || status == http.StatusNoContent || status == http.StatusNotModified {
		if w.WriteHeader(status); req.Method == http.MethodHead {
			_ = control.Flush() // the body that they do not want may be slow
		}
		return nil
	}
	var out io.Writer = w
	var packer *gzip.Writer
	if h["Content-Encoding"] == nil && Compressible(h) && (size < 0 || size >= smallBody) {
		h["Vary"] = withMember(h["Vary"], "Accept-Encoding")
		if prefersGzip(req.Header) && (size < 0 || req.Proto != "HTTP/1.0") { // which has only the length to show a cut by
			DescribeGzip(h)
			// An encoder with a memory would hold a megabyte for as long as the visitor takes.
			packer, _ = gzip.NewWriterLevel(w, gzip.StatelessCompression) // the level is valid
			out = packer
		}
	}
	w.WriteHeader(status)
	if _, typed := h["Content-Type"]; typed {
		_ = control.Flush() // an event stream's first event may be far off
	}

	part := make([]byte, 32<<10)
	for {
		n, err := body.Read(part)
		if n > 0 {
			if _, err := out.Write(part[:n]); err != nil {
				return err
			}
			_ = control.Flush() // a broken connection fails the next write
		}
		switch {
		case errors.Is(err, io.EOF) && packer != nil:
			return packer.Close()
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}

// DescribeGzip edits the header of plain bytes that are about to be compressed.
func DescribeGzip(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool {
		return httpcache.DescribesBytes(name) || name == "Content-Length" || name == "Accept-Ranges"
	})
	h.Set("Content-Encoding", "gzip")
	if etag := h.Get("Etag"); strings.HasPrefix(etag, `"`) {
		h.Set("Etag", "W/"+etag) // the same page, but no longer the same bytes
	}
}
