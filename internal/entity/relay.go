package entity

import (
	"bytes"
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
	for _, f := range r.at(now, false).fields {
		h[f.name] = f.lines
	}
	if p.ETag != "" {
		h.Set("Etag", p.ETag)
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
	body = Compress(h, req, body)
	w.WriteHeader(status)
	if _, typed := h["Content-Type"]; typed {
		_ = control.Flush() // an event stream's first event may be far off
	}

	part := make([]byte, 32<<10)
	for {
		n, err := body.Read(part)
		if n > 0 {
			if _, err := w.Write(part[:n]); err != nil {
				return err
			}
			_ = control.Flush() // a broken connection fails the next write
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// Compress returns a whole body as req's visitor should get it: in gzip if it is plain
// and worth that, and they take it. It edits the body's header to match, and holds back no part.
func Compress(h http.Header, req *http.Request, body io.Reader) io.Reader {
	size := httpcache.Length(h)
	if h["Content-Encoding"] != nil || !Compressible(h) || size >= 0 && size < smallBody {
		return body
	}
	h["Vary"] = withMember(h["Vary"], "Accept-Encoding")
	if !prefersGzip(req.Header) || size >= 0 && req.Proto == "HTTP/1.0" { // which has only the length to show a cut by
		return body
	}
	DescribeGzip(h)
	z := &gzipReader{plain: body}
	// An encoder with a memory would hold a megabyte for as long as the visitor takes.
	z.packer, _ = gzip.NewWriterLevel(&z.packed, gzip.StatelessCompression) // the level is valid
	return z
}

type gzipReader struct {
	plain  io.Reader
	packer *gzip.Writer
	packed bytes.Buffer // which takes every write
	err    error
}

func (z *gzipReader) Read(p []byte) (int, error) {
	for z.packed.Len() == 0 && len(p) > 0 {
		if z.err != nil {
			return 0, z.err
		}
		var n int
		if n, z.err = z.plain.Read(p); n > 0 {
			_, _ = z.packer.Write(p[:n])
		}
		if errors.Is(z.err, io.EOF) {
			_ = z.packer.Close()
		}
	}
	return z.packed.Read(p)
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
