package entity

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

var htmlHeader = http.Header{"Content-Type": {"text/html; charset=utf-8"}}

// html returns n bytes of markup that compresses about as well as a real page's.
func html(n int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	var page []byte
	for len(page) < n {
		page = fmt.Appendf(page, `<li class="post"><a href="/blog/%x">Post %d</a></li>`, random.Uint32(), random.IntN(1000))
	}
	return page[:n]
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestEncode(t *testing.T) {
	for _, tt := range []struct {
		name       string
		plain      []byte
		header     http.Header
		compressed bool
	}{
		{"page", html(5000), htmlHeader, true},
		{"large page", html(largeBody + 1), htmlHeader, true},
		{"SVG", html(5000), http.Header{"Content-Type": {"Image/SVG+XML"}}, true},
		{"empty", nil, htmlHeader, false},
		{"small", html(100), htmlHeader, false},
		{"noise", noise(5000), htmlHeader, false},
		{"PNG", html(5000), http.Header{"Content-Type": {"image/png"}}, false},
		{"no type", html(5000), nil, false},
		{"RFC 9111 §5.2.2.6", html(5000), http.Header{"Content-Type": {"text/html"}, "Cache-Control": {"no-transform"}}, false},
	} {
		t.Run(tt.name, func(t *testing.T) {
			object := Encode(tt.plain, tt.header).Bytes()
			if !bytes.Equal(object, Encode(tt.plain, tt.header).Bytes()) {
				t.Error("equal inputs gave two objects")
			}
			b, err := Parse(object)
			if err != nil || !bytes.Equal(b.Plain(), tt.plain) {
				t.Fatalf("Parse: %d plain bytes, error %v", len(b.Plain()), err)
			}
			for _, c := range []coding{gzipped, brotlied} {
				if kept := len(b.parts[c]) > 0; kept != tt.compressed {
					t.Fatalf("%s kept: %v", codingNames[c], kept)
				}
				if got, err := Decode(codingNames[c], b.parts[c], 2*largeBody); tt.compressed && !bytes.Equal(got, tt.plain) {
					t.Errorf("%s decodes to other bytes, error %v", codingNames[c], err)
				}
			}
		})
	}
}

// An unchanged body is known by its digest, so an encoder's past must not show in its output.
func TestReusedEncodersLeaveNoTrace(t *testing.T) {
	sizes := []int{300, 70_000, 6000, 300_000, 1000, largeBody + 5000, largeBody + 1}
	want := map[int][]byte{}
	for _, n := range sizes {
		thorough, quick = newEffort(7, 5), newEffort(3, 2)
		want[n] = Encode(html(2 * n)[n:], htmlHeader).Bytes()
	}
	for _, n := range slices.Concat(sizes, sizes) {
		if !bytes.Equal(Encode(html(2 * n)[n:], htmlHeader).Bytes(), want[n]) {
			t.Errorf("%d bytes gave another object than with new encoders", n)
		}
	}
}

// huge returns a body that shrinks, but by only a quarter.
func huge() []byte {
	plain := noise(15 << 20)
	for i := 0; i < len(plain); i += 1024 {
		clear(plain[i:][:256])
	}
	return plain
}

func TestHugeBodyGetsGzipAlone(t *testing.T) {
	if b := Encode(huge(), htmlHeader); len(b.parts[gzipped]) == 0 || len(b.parts[brotlied]) > 0 {
		t.Errorf("gzip has %d bytes and brotli %d, want gzip alone", len(b.parts[gzipped]), len(b.parts[brotlied]))
	}
}

func BenchmarkEncodeHuge(b *testing.B) {
	plain, kept := huge(), 0
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for b.Loop() {
		kept += len(Encode(plain, htmlHeader).Bytes())
	}
	runtime.ReadMemStats(&after)
	b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/float64(kept), "allocated/kept")
}

// Objects outlive the program that wrote them: a change here needs a new version.
func TestObjectFormat(t *testing.T) {
	const want = "726567656e" + "01" + "a3f098b9" + "0000000000000002" + "0000000000000000" + "0000000000000000" + "6869"
	if got := hex.EncodeToString(Encode([]byte("hi"), nil).Bytes()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if _, err := Parse(Body{}.Bytes()); err != nil {
		t.Errorf("the zero Body: %v", err)
	}
}

func TestParseRefusesDamage(t *testing.T) {
	object := Encode(html(1000), htmlHeader).Bytes()
	for i := range object {
		if _, err := Parse(object[:i]); err == nil {
			t.Fatalf("accepted an object cut at byte %d", i)
		}
		damaged := bytes.Clone(object)
		damaged[i] ^= 1
		if _, err := Parse(damaged); err == nil {
			t.Fatalf("accepted an object damaged at byte %d", i)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Encode(html(1000), htmlHeader).Bytes())
	f.Add(append(Body{}.Bytes(), 0))
	f.Add(append([]byte("regen\x01"), bytes.Repeat([]byte{0xff}, 28)...))
	f.Fuzz(func(t *testing.T, object []byte) {
		if object = bytes.Clone(object); len(object) >= lengthsAt { // let it past the checksum
			binary.BigEndian.PutUint32(object[checksumAt:], crc32.Checksum(object[lengthsAt:], castagnoli))
		}
		if b, err := Parse(object); err == nil && !reflect.DeepEqual(pack(b.parts), b) {
			t.Errorf("accepted %x, which its parts do not make", object)
		}
	})
}

// encoded returns plain as an origin would send it under each Content-Encoding.
func encoded(t testing.TB, plain []byte) map[string][]byte {
	through := func(data []byte, encoder func(io.Writer) io.WriteCloser) []byte {
		var out bytes.Buffer
		w := encoder(&out)
		if _, err := w.Write(data); err != nil || w.Close() != nil {
			t.Fatal("cannot encode: ", err)
		}
		return out.Bytes()
	}
	br := func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) }
	gz := through(plain, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })
	return map[string][]byte{
		"gzip":               gz,
		"X-Gzip":             gz,
		"br":                 through(plain, br),
		"gzip, identity, br": through(gz, br),
		"zstd":               through(plain, func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z }),
		"deflate":            through(plain, func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }),
		"Deflate":            through(plain, func(w io.Writer) io.WriteCloser { z, _ := flate.NewWriter(w, 5); return z }),
	}
}

func TestDecode(t *testing.T) {
	plain := html(2000)
	for name, data := range encoded(t, plain) {
		if got, err := Decode(name, data, 2000); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("%s: %d bytes, error %v", name, len(got), err)
		}
		if _, err := Decode(name, data, 1999); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s over the limit: error %v", name, err)
		}
		for n := 1; n < len(data); n++ {
			if got, err := Decode(name, data[:n], 2000); err == nil && !bytes.Equal(got, plain) {
				t.Errorf("%s cut to %d of %d bytes passed for whole", name, n, len(data))
				break
			}
		}
	}
	if _, err := Decode("", plain, 1999); !errors.Is(err, ErrTooLarge) {
		t.Errorf("plain bytes over the limit: error %v", err)
	}
	if _, err := Decode("compress", plain, 2000); !errors.Is(err, ErrUnknownEncoding) {
		t.Errorf("compress: error %v", err)
	}
	if got, err := Decode("gzip", nil, 2000); err != nil || len(got) > 0 {
		t.Errorf("the empty body of a 204 or a redirect: %q, error %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	for name, data := range encoded(f, html(300)) {
		f.Add(name, data)
	}
	f.Fuzz(func(t *testing.T, name string, data []byte) {
		if got, _ := Decode(name, data, 400); len(got) > 400 {
			t.Errorf("%d bytes are over the limit", len(got))
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	for _, size := range []int{50 << 10, 15 << 20} {
		b.Run(fmt.Sprint(size>>10, "KiB"), func(b *testing.B) {
			plain := html(size)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			for b.Loop() {
				Encode(plain, htmlHeader)
			}
		})
	}
}
