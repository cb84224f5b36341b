package entity

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

var (
	// ErrTooLarge means that a body is over the limit once it is decoded.
	ErrTooLarge = errors.New("decoded body is too large")
	// ErrUnknownEncoding means that regen cannot undo a Content-Encoding.
	ErrUnknownEncoding = errors.New("unknown content encoding")
)

// zstdWindow is the largest window that HTTP allows a zstd encoder (RFC 9659 §3).
const zstdWindow = 8 << 20

// Decode undoes the codings that a Content-Encoding lists: gzip, br, zstd, deflate and identity.
// It fails with ErrTooLarge rather than produce more than limit bytes, and fails on data that is
// cut short. With nothing to undo it returns data itself.
func Decode(contentEncoding string, data []byte, limit int64) ([]byte, error) {
	for _, name := range slices.Backward(strings.Split(contentEncoding, ",")) {
		name = strings.ToLower(strings.TrimSpace(name))
		if name == "" || name == "identity" || len(data) == 0 {
			continue
		}
		var err error
		if data, err = undo(name, data, limit); err != nil {
			return nil, fmt.Errorf("decode %q body: %w", name, err)
		}
	}
	if int64(len(data)) > limit {
		return nil, ErrTooLarge
	}
	return data, nil
}

func undo(name string, data []byte, limit int64) ([]byte, error) {
	r, err := decoder(name, data)
	if err != nil {
		return nil, err
	}
	plain, err := io.ReadAll(io.LimitReader(r, min(limit, math.MaxInt64-1)+1))
	closeErr := r.Close()
	if int64(len(plain)) > limit {
		return nil, ErrTooLarge
	}
	if err != nil {
		return nil, err
	}
	return plain, closeErr
}

func decoder(name string, data []byte) (io.ReadCloser, error) {
	switch name {
	case "gzip", "x-gzip":
		return gzip.NewReader(bytes.NewReader(data))
	case "br":
		return io.NopCloser(brotli.NewReader(bytes.NewReader(data))), nil
	case "zstd":
		d, err := zstd.NewReader(bytes.NewReader(data), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(zstdWindow))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	case "deflate":
		if r, err := zlib.NewReader(bytes.NewReader(data)); err == nil {
			return r, nil
		}
		// Some servers leave off the zlib wrapper (RFC 9110 §8.4.1.2).
		return flate.NewReader(bytes.NewReader(data)), nil
	}
	return nil, ErrUnknownEncoding
}
