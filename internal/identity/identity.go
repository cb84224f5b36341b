// Package identity knows the usual ways in which a request says who is asking.
// Pages and idempotent replies are both kept from strangers by these lists.
package identity

import (
	"iter"
	"net/http"
	"strings"
)

// Nobody is the address of a request that is made for no visitor. It is one of
// AS112's (RFC 7535), which sends no HTTP. Libraries class it as public, as they do
// not the documentation ranges, so no origin takes it for a local caller.
const Nobody = "192.31.196.1"

var (
	// Keys are headers whose value stays the same from one request to the next.
	// Stored idempotency records are named by a hash of them.
	Keys = []string{"Authorization", "X-Api-Key", "Api-Key", "Apikey", "X-Goog-Api-Key", "X-Auth-Token", "X-Access-Token"}

	// Assertions are the headers of identity proxies. Like cookies, they may
	// change between a request and its retry.
	Assertions = []string{"Cf-Access-Jwt-Assertion", "X-Amzn-Oidc-Data", "X-Goog-Iap-Jwt-Assertion"}
)

// Cookies yields each cookie's name and its "name=value". Unlike net/http it
// skips none as malformed, since an origin may well accept it as a session.
func Cookies(h http.Header) iter.Seq2[string, string] {
	return func(yield func(name, pair string) bool) {
		for _, line := range h["Cookie"] {
			for pair := range strings.SplitSeq(line, ";") {
				pair = strings.TrimSpace(pair)
				name, _, _ := strings.Cut(pair, "=")
				if pair != "" && !yield(strings.TrimSpace(name), pair) {
					return
				}
			}
		}
	}
}
