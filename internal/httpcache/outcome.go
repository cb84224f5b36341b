package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"github.com/dunglas/httpsfv"
)

const (
	labelField  = "X-Regen-Cache"
	statusField = "Cache-Status"
)

// A Label is the value of X-Regen-Cache.
type Label string

// The ways in which a request is answered.
const (
	Hit    Label = "HIT"    // by a fresh page
	Stale  Label = "STALE"  // by a stale page
	Miss   Label = "MISS"   // by the origin, for want of a page
	Bypass Label = "BYPASS" // by the origin, as the request or its route demands
)

// An Outcome is what regen did with one request, in the terms of RFC 9211.
type Outcome struct {
	Label Label
	// Forward says why the request went to the origin ("uri-miss", "stale", "method"...), if it did.
	Forward string
	// Stored is set if the origin's reply was stored, Collapsed if it was another request's.
	Stored, Collapsed bool
	// Detail is free text, such as Judge's refusal.
	Detail string
}

// The lines of the usual outcomes are shared by all responses. They have no spare capacity, so Header.Add copies them.
var (
	hitLine       = []string{string(Hit)}
	staleLine     = []string{string(Stale)}
	hitStatusLine = []string{"regen; hit"}
)

// Write sets X-Regen-Cache, and adds regen's member to Cache-Status after those of caches nearer the origin.
func (o Outcome) Write(h http.Header) {
	var status []string
	switch o {
	case Outcome{Label: Hit}:
		h[labelField], status = hitLine, hitStatusLine
	case Outcome{Label: Stale}:
		h[labelField], status = staleLine, hitStatusLine
	default:
		h[labelField], status = []string{string(o.Label)}, []string{o.member()}
	}
	if earlier := h[statusField]; len(earlier) > 0 {
		status = []string{strings.Join(slices.Concat(earlier, status), ", ")}
	}
	h[statusField] = status
}

func (o Outcome) member() string {
	s := "regen"
	switch {
	case o.Forward != "":
		s += "; fwd=" + o.Forward
		if o.Stored {
			s += "; stored"
		}
		if o.Collapsed {
			s += "; collapsed"
		}
	case o.Label == Hit || o.Label == Stale:
		s += "; hit"
	}
	if o.Detail != "" {
		s += "; detail=" + tokenOrString(o.Detail)
	}
	return s
}

// tokenOrString writes any text as a structured token or, failing that, as a string.
func tokenOrString(text string) string {
	if token, err := httpsfv.Marshal(httpsfv.NewItem(httpsfv.Token(text))); err == nil {
		return token
	}
	printable := strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(printable) + `"`
}

// IsHit reports whether h is the header of a reply that is labelled [Hit].
func IsHit(h http.Header) bool { return slices.Equal(h[labelField], hitLine) }
