package entity

import (
	"bytes"
	"io"
	"sync"
	"unsafe"
	"weak"

	"github.com/klauspost/compress/gzip"
)

// Lean returns b without its plain part, which is most of its weight and which few
// visitors ask for. For those it is unpacked again, and kept until it is collected as garbage.
func (b Body) Lean() Body {
	if b.lean != nil || len(b.parts[gzipped]) == 0 {
		return b
	}
	return Body{
		parts: [codings][]byte{gzipped: bytes.Clone(b.parts[gzipped]), brotlied: bytes.Clone(b.parts[brotlied])},
		lean:  &lean{length: len(b.parts[identity])},
	}
}

// lean is a plain part that the garbage collector may take.
type lean struct {
	length int

	mu       sync.Mutex
	unpacked weak.Pointer[byte] // to the bytes themselves, so that they are shared for as long as any visitor has them
}

var unpackers = sync.Pool{New: func() any { return new(gzip.Reader) }}

func (l *lean) plain(packed []byte) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	if first := l.unpacked.Value(); first != nil {
		return unsafe.Slice(first, l.length)
	}
	z, _ := unpackers.Get().(*gzip.Reader)
	defer unpackers.Put(z)
	plain, err := make([]byte, l.length), z.Reset(bytes.NewReader(packed))
	if err == nil {
		_, err = io.ReadFull(z, plain)
	}
	if err != nil {
		panic("entity: a body that has passed its checksum does not unpack: " + err.Error())
	}
	l.unpacked = weak.Make(unsafe.SliceData(plain))
	return plain
}
