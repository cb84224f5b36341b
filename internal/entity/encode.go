package entity

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"

	"github.com/regen/regen/internal/httpcache"
)

const (
	// smallBody is the size below which compression saves less than its header fields cost.
	smallBody = 256
	// largeBody is the size above which a visitor who waits would notice the better levels.
	largeBody = 1 << 20
	// brotliWindow is 256 KiB, which keeps an encoder to a few megabytes.
	brotliWindow = 18
)

// Encode returns a Body that holds a copy of plain and, if the header is Compressible,
// its gzip and brotli forms where they save a tenth or more. Equal inputs give equal Bytes.
func Encode(plain []byte, h http.Header) Body {
	parts := [codings][]byte{identity: plain}
	if len(plain) < smallBody || !Compressible(h) {
		return pack(parts)
	}
	gzipLevel, brotliLevel := 7, 5
	if len(plain) > largeBody {
		gzipLevel, brotliLevel = 3, 2
	}
	parts[gzipped] = compress(plain, func(w io.Writer) (io.WriteCloser, error) {
		return gzip.NewWriterLevel(w, gzipLevel)
	})
	if parts[gzipped] != nil {
		parts[brotlied] = compress(plain, func(w io.Writer) (io.WriteCloser, error) {
			return brotli.NewWriterOptions(w, brotli.WriterOptions{Quality: brotliLevel, LGWin: brotliWindow}), nil
		})
	}
	return pack(parts)
}

// compress returns plain as an encoder writes it, or nil if that is not worth keeping.
func compress(plain []byte, encoder func(io.Writer) (io.WriteCloser, error)) []byte {
	var out bytes.Buffer
	w, err := encoder(&out)
	if err != nil {
		return nil
	}
	// Going by chunks gives up on a large body of noise before it has been copied whole.
	read := 0
	for chunk := range slices.Chunk(plain, largeBody) {
		read += len(chunk)
		if _, err := w.Write(chunk); err != nil || !saves(out.Len(), read) {
			return nil
		}
	}
	if w.Close() != nil || !saves(out.Len(), len(plain)) {
		return nil
	}
	return out.Bytes()
}

func saves(compressed, plain int) bool { return compressed <= plain-plain/10 }

// Compressible reports whether a reply's type gains from compression, and the origin allows it.
func Compressible(h http.Header) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(h.Get("Content-Type")), ";")
	return compressibleType(strings.TrimSpace(mediaType)) && !httpcache.NoTransform(h)
}

func compressibleType(t string) bool {
	switch t {
	case "text/event-stream":
		return false
	case "application/json", "application/x-ndjson", "application/xml", "application/yaml", "application/toml",
		"application/javascript", "application/x-javascript", "application/ecmascript", "application/wasm",
		"application/vnd.ms-fontobject", "font/ttf", "font/otf",
		"image/bmp", "image/x-icon", "image/vnd.microsoft.icon":
		return true
	}
	return strings.HasPrefix(t, "text/") || strings.HasSuffix(t, "+json") || strings.HasSuffix(t, "+xml")
}
