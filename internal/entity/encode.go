package entity

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"

	"github.com/regen/regen/internal/httpcache"
)

const (
	// smallBody is the size below which compression saves less than its header fields cost.
	smallBody = 256
	// largeBody is the size above which a visitor who waits would notice the better levels.
	largeBody = 1 << 20
	// hugeBody is the size above which a second compressed form costs more memory than it is worth.
	hugeBody = 4 << 20
	// brotliWindow is 256 KiB, which keeps an encoder to a few megabytes.
	brotliWindow = 18
)

// compressingLarge lets one large body be compressed at a time. That takes several times
// the body's size, which the process then needs to have spare only once.
var compressingLarge sync.Mutex

// Encode returns a Body that holds a copy of plain and, if the header is Compressible,
// its gzip and brotli forms where they save a tenth or more; of a huge body, only gzip.
// Equal inputs give equal Bytes.
func Encode(plain []byte, h http.Header) Body {
	parts := [codings][]byte{identity: plain}
	if len(plain) < smallBody || !Compressible(h) {
		return pack(parts)
	}
	with := thorough
	if len(plain) > largeBody {
		with = quick
		compressingLarge.Lock()
		defer compressingLarge.Unlock()
	}
	if parts[gzipped] = compress(plain, &with.gzip); parts[gzipped] != nil && len(plain) <= hugeBody {
		parts[brotlied] = compress(plain, &with.brotli)
	}
	return pack(parts)
}

// An effort keeps the encoders of one level for reuse, since making a pair allocates over 2 MB.
type effort struct{ gzip, brotli sync.Pool }

var thorough, quick = newEffort(7, 5), newEffort(3, 2)

func newEffort(gzipLevel, brotliLevel int) *effort {
	var e effort
	e.gzip.New = func() any {
		w, _ := gzip.NewWriterLevel(nil, gzipLevel) // the level is valid
		return w
	}
	e.brotli.New = func() any {
		return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: brotliLevel, LGWin: brotliWindow})
	}
	return &e
}

type encoder interface {
	io.WriteCloser
	Reset(io.Writer)
}

// compress returns plain as one of the encoders writes it, or nil if that is not worth keeping.
func compress(plain []byte, encoders *sync.Pool) []byte {
	var out bytes.Buffer
	w, _ := encoders.Get().(encoder)
	w.Reset(&out)
	// Going by chunks gives up on a large body of noise before it has been copied whole.
	read := 0
	for chunk := range slices.Chunk(plain, largeBody) {
		read += len(chunk)
		if _, err := w.Write(chunk); err != nil || !saves(out.Len(), read) {
			return nil
		}
		if read == largeBody {
			// The rest will likely shrink as the first chunk did. Doubling would leave as much again in garbage.
			out.Grow(out.Len() * (len(plain)/largeBody + 1))
		}
	}
	if w.Close() != nil || !saves(out.Len(), len(plain)) {
		return nil
	}
	w.Reset(nil) // or the pool would hold on to out
	encoders.Put(w)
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
