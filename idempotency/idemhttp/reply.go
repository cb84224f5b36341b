package idemhttp

import (
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/regen/regen/idempotency"
)

// A reply is an HTTP response as it is stored.
type reply struct {
	Status int         `json:"status"`
	Header http.Header `json:"header,omitempty"`
	Body   []byte      `json:"body,omitempty"`

	// RawHeader has the bytes of the fields of Header that are not UTF-8.
	RawHeader map[string][][]byte `json:"raw_header,omitempty"`

	// TooLarge says that the body was sent on, but not kept.
	TooLarge bool `json:"too_large,omitempty"`

	// Exact says that the name of the record covers the key and the signed headers
	// of a Transport's request, if it had any; see outgoing.inherits.
	Exact bool `json:"exact,omitempty"`
}

// unstoredHeaders belong to one caller or one connection.
var unstoredHeaders = []string{
	"Set-Cookie", "Date", "Connection", "Keep-Alive", "Transfer-Encoding", "Trailer", "Content-Length",
}

// add appends p to the body, as long as that stays within limit.
func (r *reply) add(p []byte, limit int64) {
	if r.TooLarge = r.TooLarge || int64(len(r.Body)+len(p)) > limit; r.TooLarge {
		r.Body = nil
	} else {
		r.Body = append(r.Body, p...)
	}
}

// storable returns r as it is to be replayed.
func (r reply) storable() reply {
	header := http.Header{}
	for name, values := range r.Header {
		if slices.Contains(unstoredHeaders, http.CanonicalHeaderKey(name)) || !utf8.ValidString(name) {
			continue
		}
		header[name] = slices.Clone(values)
		if utf8.ValidString(strings.Join(values, ",")) {
			continue
		}
		if r.RawHeader == nil {
			r.RawHeader = map[string][][]byte{}
		}
		for i, value := range values {
			r.RawHeader[name] = append(r.RawHeader[name], []byte(value))
			header[name][i] = strings.ToValidUTF8(value, string(utf8.RuneError))
		}
	}
	r.Header = header
	return r
}

func (r reply) mediaType() string {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return mediaType
}

func bodyAllowed(status int) bool {
	return status != http.StatusNoContent && status != http.StatusNotModified
}

// replayHeader returns the header of a replayed reply.
func replayHeader(res idempotency.Result[reply]) http.Header {
	h := res.Value.Header
	if h == nil {
		h = http.Header{}
	}
	for name, values := range res.Value.RawHeader {
		h[name] = nil
		for _, value := range values {
			h[name] = append(h[name], string(value))
		}
	}
	if bodyAllowed(res.Value.Status) {
		h.Set("Content-Length", strconv.Itoa(len(res.Value.Body)))
	}
	h.Set("Idempotent-Replayed", "true")
	h.Set("Idempotent-Run", fmt.Sprintf("record=%q, id=%q, started=%q, ended=%q",
		res.ID, res.RunID, res.StartedAt.Format(time.RFC3339Nano), res.EndedAt.Format(time.RFC3339Nano)))
	return h
}
