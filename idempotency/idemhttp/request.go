// Package idemhttp joins the idempotency guard to HTTP: [Middleware] guards a
// server's handlers, [Transport] guards a client's calls to paid APIs, and
// [Admin] serves the guard's state to operators.
package idemhttp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/regen/regen/idempotency"
)

// defaultMaxBody is the most bytes of a request or a reply to hold in memory.
const defaultMaxBody = 16 << 20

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
	if err != nil {
		err = fmt.Errorf("the request's body could not be read: %w", err)
	}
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

// acceptAnyEncoding makes r ask for a reply that its retry can read, whichever
// encodings that accepts. A signature would not survive the change.
func acceptAnyEncoding(r *http.Request) {
	if !signatureOf(r).covers("accept-encoding") {
		r.Header.Del("Accept-Encoding")
	}
}
