// Package entity holds a stored page's body in its content codings, and answers visitors from it.
package entity

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
)

// A coding is a content coding in which a body is kept.
type coding int

// The codings, in the order of their parts in an object.
const (
	identity coding = iota
	gzipped
	brotlied
	codings
)

var codingNames = [codings]string{"identity", "gzip", "br"}

// The layout of an object. Numbers are big-endian.
//
//	"regen"   5 bytes
//	version   1 byte
//	checksum  4 bytes: CRC-32C of all that follows
//	lengths   8 bytes for each coding; zero for a compressed one that is not kept
//	parts     the body in each coding
const (
	magic      = "regen"
	version    = 1
	checksumAt = len(magic) + 1
	lengthsAt  = checksumAt + 4
	partsAt    = lengthsAt + 8*int(codings)
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Body is a page's content in every coding that is worth keeping. It is immutable:
// callers must not change the slices that it returns. The zero value is an empty body.
type Body struct {
	object []byte
	parts  [codings][]byte // slices of object
	lean   *lean           // if set, it stands for the plain part, and there is no object
}

// Bytes returns the body as the one object that is stored, without copying.
func (b Body) Bytes() []byte {
	if b.object == nil {
		b.parts[identity] = b.Plain()
		return pack(b.parts).object
	}
	return b.object
}

// Plain returns the content with no coding, without copying.
func (b Body) Plain() []byte { return b.part(identity) }

func (b *Body) part(c coding) []byte {
	if c == identity && b.lean != nil {
		return b.lean.plain(b.parts[gzipped])
	}
	return b.parts[c]
}

// length is that of a part, which need not be at hand.
func (b *Body) length(c coding) int {
	if c == identity && b.lean != nil {
		return b.lean.length
	}
	return len(b.parts[c])
}

// Weight is the bytes that b keeps in memory.
func (b Body) Weight() int {
	if b.lean != nil {
		return cap(b.parts[gzipped]) + cap(b.parts[brotlied])
	}
	return cap(b.object)
}

// pack copies parts into a new object.
func pack(parts [codings][]byte) Body {
	head := append([]byte(magic), version, 0, 0, 0, 0)
	for _, part := range parts {
		head = binary.BigEndian.AppendUint64(head, uint64(len(part)))
	}
	b := Body{object: slices.Concat(head, parts[identity], parts[gzipped], parts[brotlied])}
	binary.BigEndian.PutUint32(b.object[checksumAt:], crc32.Checksum(b.object[lengthsAt:], castagnoli))
	rest := b.object[partsAt:]
	for c, part := range parts {
		b.parts[c], rest = slices.Clip(rest[:len(part)]), rest[len(part):]
	}
	return b
}

// Parse reads an object that Bytes returned, and fails if it is cut or damaged.
// The Body shares the object's memory.
func Parse(object []byte) (Body, error) {
	if len(object) < partsAt || !bytes.HasPrefix(object, []byte(magic)) {
		return Body{}, errors.New("stored body is cut short, or was not written by regen")
	}
	if v := object[len(magic)]; v != version {
		return Body{}, fmt.Errorf("stored body has format %d, and this regen reads format %d", v, version)
	}
	if binary.BigEndian.Uint32(object[checksumAt:]) != crc32.Checksum(object[lengthsAt:], castagnoli) {
		return Body{}, errors.New("stored body is cut short or damaged: its checksum does not match")
	}
	b, rest := Body{object: object}, object[partsAt:]
	for c := range b.parts {
		n := binary.BigEndian.Uint64(object[lengthsAt+8*c:])
		if n > uint64(len(rest)) {
			return Body{}, errors.New("stored body is shorter than it says")
		}
		b.parts[c], rest = slices.Clip(rest[:n]), rest[n:]
	}
	if len(rest) > 0 {
		return Body{}, errors.New("stored body is longer than it says")
	}
	return b, nil
}
