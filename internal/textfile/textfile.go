// Package textfile reads text as editors, shells and spreadsheets save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrEncoding means that a file is not text in a Unicode encoding.
var ErrEncoding = errors.New("save the file as UTF-8")

// cleaner drops a byte-order mark anywhere, because joining files leaves one
// at the start of each part.
var cleaner = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\uFEFF", "")

// Decode returns the text of a file in UTF-8, UTF-16 or UTF-32, with or without
// a byte-order mark, as valid UTF-8 whose lines end in "\n".
//
// A legacy code page does not say which one it is, so Decode does not guess:
// it returns an ErrEncoding that names the first line it cannot read.
func Decode(data []byte) (string, error) {
	if enc, unit := detect(data); enc != nil {
		decoded, err := enc.NewDecoder().Bytes(data)
		if err != nil || len(data)%unit != 0 {
			return "", fmt.Errorf("the text is UTF-%d but ends in the middle of a character: %w", 8*unit, ErrEncoding)
		}
		data = decoded
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", fmt.Errorf("this is a binary file, not plain text: %w", ErrEncoding)
	}
	if !utf8.Valid(data) {
		line := 1 + strings.Count(cleaner.Replace(string(validPrefix(data))), "\n")
		return "", fmt.Errorf("line %d has a character in an unknown encoding: %w", line, ErrEncoding)
	}
	// DOS tools end a file with Ctrl-Z.
	return strings.TrimRight(cleaner.Replace(string(data)), "\x1a"), nil
}

// detect returns the encoding and its unit in bytes, or nil for UTF-8. Without
// a mark it goes by zero bytes, which UTF-8 text never has and which wider
// encodings put on one side of every ASCII character.
func detect(data []byte) (encoding.Encoding, int) {
	var zeros [2]int
	for i, b := range data[:min(len(data), 4096)] {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) >= 4 && data[0] != 0 && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), !starts("\xfe\xff") && zeros[1] > 4*zeros[0]+1:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), zeros[0] > 4*zeros[1]+1:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}

func validPrefix(data []byte) []byte {
	rest := data
	for {
		r, size := utf8.DecodeRune(rest)
		if r == utf8.RuneError && size <= 1 {
			return data[:len(data)-len(rest)]
		}
		rest = rest[size:]
	}
}
