// Package idemhttp joins the idempotency guard to HTTP: [Middleware] guards a
// server's handlers, [Transport] guards a client's calls to paid APIs, and
// [Admin] serves the guard's state to operators.
package idemhttp

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/internal/identity"
)

// defaultMaxBody is the most bytes of a request or a reply to hold in memory.
const defaultMaxBody = 16 << 20

// Identity says what tells one caller from another, so that none is given
// another's reply. Only a hash of it is stored.
//
// The zero Identity uses the headers Authorization, X-Api-Key, Api-Key, Apikey,
// X-Goog-Api-Key, X-Auth-Token and X-Access-Token.
type Identity struct {
	// Headers and Cookies, if either is set, are used in place of the usual headers.
	Headers, Cookies []string

	// Shared says that replies are the same for everyone: all callers count as one.
	Shared bool
}

// scope returns the scope of r's caller, within that of r's context, and whether
// the caller is known.
func (id Identity) scope(r *http.Request) (scope string, known bool) {
	outer := idempotency.ScopeFromContext(r.Context())
	if id.Shared {
		return outer + "/shared", true
	}
	if len(id.Headers)+len(id.Cookies) == 0 {
		id.Headers = identity.Keys
	}
	found := fields(r.Header, id.Headers)
	for name, pair := range identity.Cookies(r.Header) {
		if _, value, _ := strings.Cut(pair, "="); value != "" && slices.Contains(id.Cookies, name) {
			found = append(found, pair)
		}
	}
	if len(found) == 0 {
		return outer + "/anonymous", false
	}
	return outer + "/" + digest(found), true
}

// session returns all that may tell an unknown caller from others, though some of
// it may change between retries: the usual keys, which an Identity need not name,
// the headers of identity proxies, and cookies.
func session(r *http.Request) []string {
	found := fields(r.Header, slices.Concat(identity.Keys, identity.Assertions))
	for _, pair := range identity.Cookies(r.Header) {
		found = append(found, pair)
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

// params is what makes two requests the same. Stored keys are hashes of its JSON.
type params struct {
	Method  string          `json:"method"`
	URL     string          `json:"url"`
	Type    string          `json:"type,omitempty"`
	JSON    json.RawMessage `json:"json,omitempty"`    // the body, if it is JSON
	Parts   [][]byte        `json:"parts,omitempty"`   // or else its bytes
	Cookies string          `json:"cookies,omitempty"` // a hash of the session
	Marker  string          `json:"marker,omitempty"`  // which base64 would hide in Parts
}

func newParams(r *http.Request, url string, body []byte) params {
	mediaType, options, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	// Unlike other bytes, those over 127 may stand in a query unescaped.
	p := params{Method: r.Method, URL: escapeHigh(url), Type: escapeHigh(mediaType)}
	// The last two are what JSON is called by clients that were not told otherwise.
	mayBeJSON := isJSON(mediaType) || mediaType == "" || mediaType == "application/x-www-form-urlencoded"
	switch {
	case mayBeJSON && json.Valid(body):
		p.JSON = body
	case options["boundary"] != "": // clients draw a new one for each attempt
		p.Parts = bytes.Split(body, []byte("--"+options["boundary"]))
	case len(body) > 0:
		p.Parts = [][]byte{body}
	}
	if bytes.Contains(body, []byte(idempotency.NoCache)) {
		p.Marker = idempotency.NoCache
	}
	return p
}

func isJSON(mediaType string) bool {
	return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

// escapeHigh percent-encodes the bytes of s that are not ASCII.
func escapeHigh(s string) string {
	var out []byte
	for _, c := range []byte(s) {
		if c < 0x80 {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

// readBody reads r's body, if it has at most limit bytes. Either way it returns
// a copy of r whose body can be read from the start.
func readBody(r *http.Request, limit int64) (again *http.Request, body []byte, fits bool, err error) {
	again = r.Clone(r.Context())
	if r.Body == nil || r.Body == http.NoBody {
		return again, nil, true, nil
	}
	body, err = io.ReadAll(io.LimitReader(r.Body, limit+1))
	fits = int64(len(body)) <= limit
	var content io.Reader = bytes.NewReader(body)
	if !fits {
		content = io.MultiReader(content, r.Body)
	}
	again.Body = struct {
		io.Reader
		io.Closer
	}{content, r.Body}
	return again, body, fits, err
}
