// Package canonical writes JSON so that texts with one meaning have one spelling,
// and texts that any reader could tell apart stay apart.
//
// White space goes, object members are sorted by name and strings get the fewest
// escapes. Unlike in RFC 8785, numbers stay as they were written, since rounding
// them to float64 would merge distinct ids. Members with the same name all stay,
// in their order. A string that is not valid Unicode, or holds U+FFFD, keeps its
// spelling.
//
// Stored keys are hashes of this form, so it can never change.
package canonical

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"
)

// Marshal returns the canonical JSON of v. It refuses a value that encoding/json
// would confuse with others without a word: see checkVisible.
func Marshal(v any) ([]byte, error) {
	var text bytes.Buffer
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return nil, err
	}
	if err := checkVisible(reflect.ValueOf(v)); err != nil {
		return nil, err
	}
	// The encoder has checked the syntax and removed the white space.
	root, _ := parse(bytes.TrimSpace(text.Bytes()))
	return root.appendTo(make([]byte, 0, text.Len())), nil
}

// A node is a JSON value.
type node struct {
	name  []byte // quoted; nil unless the value is a member of an object
	text  []byte // a scalar, or a pair of brackets
	items []node // what goes between the brackets
}

// parse splits the first value off text, which is valid, compact JSON.
func parse(text []byte) (n node, rest []byte) {
	switch text[0] {
	case '"':
		n.text, rest = parseString(text)
		return n, rest
	case '[':
		n.text = []byte("[]")
	case '{':
		n.text = []byte("{}")
	default:
		if end := bytes.IndexAny(text, ",]}"); end >= 0 {
			return node{text: text[:end]}, text[end:]
		}
		return node{text: text}, nil
	}

	for rest = text[1:]; rest[0] != n.text[1]; rest = bytes.TrimPrefix(rest, []byte(",")) {
		var item node
		if item, rest = parse(rest); rest[0] == ':' {
			name := item.text
			item, rest = parse(rest[1:])
			item.name = name
		}
		n.items = append(n.items, item)
	}
	if text[0] == '{' {
		slices.SortStableFunc(n.items, func(a, b node) int { return bytes.Compare(a.name, b.name) })
	}
	return n, rest[1:]
}

// parseString splits a string off text and returns its canonical spelling.
func parseString(text []byte) (quoted, rest []byte) {
	end, escaped := 1, false
	for ; text[end] != '"'; end++ {
		if text[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	quoted, rest = text[:end+1], text[end+1:]

	var s string
	if !escaped || json.Unmarshal(quoted, &s) != nil || strings.ContainsRune(s, utf8.RuneError) {
		return quoted, rest
	}
	quoted = append(make([]byte, 0, len(quoted)), '"')
	for _, c := range []byte(s) {
		switch {
		case c == '"', c == '\\':
			quoted = append(quoted, '\\', c)
		case c < ' ':
			quoted = fmt.Appendf(quoted, `\u%04x`, c)
		default:
			quoted = append(quoted, c)
		}
	}
	return append(quoted, '"'), rest
}

func (n node) appendTo(out []byte) []byte {
	if n.name != nil {
		out = append(append(out, n.name...), ':')
	}
	if len(n.items) == 0 {
		return append(out, n.text...)
	}
	out = append(out, n.text[0])
	for _, item := range n.items {
		out = append(item.appendTo(out), ',')
	}
	out[len(out)-1] = n.text[1]
	return out
}
