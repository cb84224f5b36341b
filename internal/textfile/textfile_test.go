package textfile_test

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/regen/regen/internal/textfile"
)

func TestEveryEncodingAndLineEndGivesTheSameText(t *testing.T) {
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
		utf32.UTF32(utf32.BigEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, want := range []string{"", "/a\n", "/café\n\n/новости/главная\n/一\n/😀"} {
				data, _ := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
				if got, err := textfile.Decode(data); got != want || err != nil {
					t.Errorf("%v with %q: Decode = %q, %v; want %q", enc, end, got, err, want)
				}
			}
		}
	}
}

func TestWhatIsNotUnicodeIsRefused(t *testing.T) {
	for data, want := range map[string]string{
		"/a\r\n/caf\xe9\r\n":         "line 2",
		"\xff\xfe/\x00a":             "middle of a character",
		"PK\x03\x04\x14\x00\x00\x00": "binary",
	} {
		if _, err := textfile.Decode([]byte(data)); !errors.Is(err, textfile.ErrEncoding) || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%q): %v, want %q", data, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea\x00", "\x00a\x00b", "\xef\xbb\xbfa", "\x00\x00\xfe\xff", "caf\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := textfile.Decode(data)
		if err != nil {
			return
		}
		if again, err := textfile.Decode([]byte(text)); again != text || err != nil || !utf8.ValidString(text) || strings.Contains(text, "\r") {
			t.Errorf("Decode = %q, and again %q, %v", text, again, err)
		}
	})
}
