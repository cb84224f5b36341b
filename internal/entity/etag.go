package entity

import (
	"net/http"
	"strings"
)

// tagEndings close the entity tag of each coding. They name regen, so that no origin's own tag is taken for one.
var tagEndings = [codings]string{`"`, `-regen-gzip"`, `-regen-br"`}

// codedTag returns the tag of one coding, which is a representation of its own (RFC 9110 §8.8.3.3).
func codedTag(etag string, c coding) string { return strings.TrimSuffix(etag, `"`) + tagEndings[c] }

var plainTags = strings.NewReplacer(tagEndings[gzipped], `"`, tagEndings[brotlied], `"`)

// RestoreIfMatch edits the header of a request that is forwarded, so that If-Match holds the origin's
// own tags. A client that read a page compressed could otherwise never update it conditionally.
func RestoreIfMatch(h http.Header) {
	if lines := h["If-Match"]; len(lines) > 0 {
		h.Set("If-Match", plainTags.Replace(strings.Join(lines, ", ")))
	}
}

// IsETag reports whether s is an entity tag, strong or weak, in ASCII.
func IsETag(s string) bool {
	s = strings.TrimPrefix(s, "W/")
	return len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' &&
		!strings.ContainsFunc(s[1:len(s)-1], func(r rune) bool { return r <= ' ' || r >= 0x7f || r == '"' })
}
