package idemhttp

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/internal/identity"
)

// Identity says what tells one caller from another, so that none is given
// another's reply. Only a hash of it is stored.
//
// The zero Identity uses the headers Authorization, X-Api-Key, Api-Key, Apikey,
// X-Goog-Api-Key, X-Auth-Token and X-Access-Token. A token that is renewed between a
// request and its retry makes a new caller, and the work runs again; Caller, or a
// header that holds the user's id, prevents that.
//
// To a [Transport], a request signed with AWS Signature Version 4 is known by its
// access key, so its reply lasts no longer than temporary credentials do. To
// [Middleware] it is known by its session token too. With no token nothing in it is
// secret but the signature, so a retry that was signed anew gets 422 unless Caller
// names its sender.
type Identity struct {
	// Headers and Cookies, if either is set, are used in place of the usual headers.
	Headers, Cookies []string

	// Shared says that replies are the same for everyone: all callers count as one.
	Shared bool

	// Caller, if set, is used in place of headers and cookies. It returns a name
	// that outlasts the caller's tokens, such as the user that your authentication
	// has verified, or "" for a caller that it does not know.
	Caller func(*http.Request) string
}

// scope returns the scope of r's caller, within that of r's context, and whether
// the caller is known.
func (id Identity) scope(r *http.Request) (scope string, known bool) { return id.scopeAs(r, "") }

// scopeAs is scope with signer, unless it is "", in place of r's Authorization.
func (id Identity) scopeAs(r *http.Request, signer string) (scope string, known bool) {
	outer := idempotency.ScopeFromContext(r.Context())
	if id.Shared {
		return outer + "/shared", true
	}
	found := id.credentials(r, signer)
	if len(found) == 0 {
		return outer + "/anonymous", false
	}
	return outer + "/" + digest(found), true
}

func (id Identity) credentials(r *http.Request, signer string) []string {
	if id.Caller != nil {
		if name := id.Caller(r); name != "" {
			return []string{";" + name} // as no header or cookie begins
		}
		return nil
	}
	if len(id.Headers)+len(id.Cookies) == 0 {
		id.Headers = identity.Keys
	}
	header := r.Header
	if signer != "" {
		header = header.Clone()
		header.Set("Authorization", signer)
	}
	found := fields(header, id.Headers)
	for name, pair := range identity.Cookies(header) {
		if _, value, _ := strings.Cut(pair, "="); value != "" && slices.Contains(id.Cookies, name) {
			found = append(found, pair)
		}
	}
	return found
}

// session returns all that may tell an unknown caller from others, though some of
// it may change between retries: the usual keys, which an Identity need not name,
// the headers of identity proxies, and all but the ignored cookies.
func session(r *http.Request, ignored []string) []string {
	found := fields(r.Header, slices.Concat(identity.Keys, identity.Assertions))
	for name, pair := range identity.Cookies(r.Header) {
		if !identity.Listed(ignored, name) {
			found = append(found, pair)
		}
	}
	return found
}

// fields returns "name: value" for each value that h has for these names.
func fields(h http.Header, names []string) (found []string) {
	for _, name := range names {
		for _, value := range h.Values(name) {
			if value != "" {
				found = append(found, strings.ToLower(name)+": "+value)
			}
		}
	}
	return found
}

// digest hashes a set of strings.
func digest(set []string) string {
	var buf []byte
	for _, s := range slices.Sorted(slices.Values(set)) {
		buf = fmt.Appendf(buf, "%d:%s", len(s), s)
	}
	sum := sha256.Sum256(buf)
	return hex.EncodeToString(sum[:])
}
