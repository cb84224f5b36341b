package doctor

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A sign is patterns that all match, each by the canonical name of a header, or by body or status.
type sign map[string]*regexp.Regexp

// No header has these names.
const body, status = ":body", ":status"

// signs are alternatives.
type signs []sign

var (
	re      = regexp.MustCompile
	present = re(`.`)
)

// inFolder matches a quoted URL of a script or style sheet below a folder. Its first group is the URL.
func inFolder(folder string) *regexp.Regexp {
	return re(`["']([^"'\s<>]*` + regexp.QuoteMeta(folder) + `[^"'\s<>?]+\.(?:m?js|css))["'?]`)
}

// in reports whether any of the replies shows any of the signs.
func (ss signs) in(replies ...*reply) bool {
	return slices.ContainsFunc(ss, func(s sign) bool { return slices.ContainsFunc(replies, s.in) })
}

func (s sign) in(r *reply) bool {
	for name, pattern := range s {
		var text []byte
		switch name {
		case body:
			text = r.body
		case status:
			text = []byte(strconv.Itoa(r.status))
		default:
			text = []byte(strings.Join(r.header[name], "\n"))
		}
		if !pattern.Match(text) {
			return false
		}
	}
	return true
}
