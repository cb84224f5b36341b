package entity

import (
	"net/http"
	"strconv"
	"strings"
)

// negotiate picks the coding to send for the lines of an Accept-Encoding (RFC 9110 §12.5.3): the one
// with the highest weight, and of equals the shortest. If none is acceptable it picks identity.
func (b *Body) negotiate(acceptEncoding []string) coding {
	best, weights := identity, weigh(acceptEncoding)
	for c := range codings {
		if weights[c] == 0 || b.length(c) == 0 {
			continue
		}
		if weights[c] > weights[best] || weights[c] == weights[best] && b.length(c) <= b.length(best) {
			best = c
		}
	}
	return best
}

// AcceptsGzip reports whether a request allows gzip, even if it would rather have plain bytes.
func AcceptsGzip(request http.Header) bool { return weigh(request["Accept-Encoding"])[gzipped] > 0 }

func prefersGzip(request http.Header) bool {
	weights := weigh(request["Accept-Encoding"])
	return weights[gzipped] > 0 && weights[gzipped] >= weights[identity]
}

// weigh returns the weight that the lines of an Accept-Encoding give each coding.
func weigh(acceptEncoding []string) (weights [codings]float64) {
	var (
		named    [codings]bool
		wildcard float64
	)
	for _, line := range acceptEncoding {
		for member := range strings.SplitSeq(line, ",") {
			name, params, _ := strings.Cut(member, ";")
			c := identity
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "identity":
			case "gzip", "x-gzip":
				c = gzipped
			case "br":
				c = brotlied
			case "*":
				wildcard = weight(params)
				continue
			default:
				continue
			}
			weights[c], named[c] = weight(params), true
		}
	}
	for c := range codings {
		if !named[c] {
			weights[c] = wildcard
		}
	}
	return weights
}

// weight reads the "q=0.5" after a coding. One that cannot be read is zero, which at worst costs compression.
func weight(params string) float64 {
	if params == "" {
		return 1
	}
	name, value, _ := strings.Cut(params, "=")
	q, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
	if err == nil && q > 0 && strings.EqualFold(strings.TrimSpace(name), "q") {
		return min(q, 1)
	}
	return 0
}
