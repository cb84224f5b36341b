package idemhttp

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/regen/regen/idempotency"
)

const maxKey = 255

// incoming is a request to the middleware.
type incoming struct {
	*http.Request // a copy that is ours to change, if it has an op
	body          []byte
	op            *operation // nil if the request passes through
}

func (m *middleware) byContent(r *http.Request) (incoming, error) {
	scope, known := m.Identity.scope(r)
	if !known {
		return incoming{Request: r}, nil
	}
	r, body, fits, err := readBody(r, m.MaxBody)
	if err != nil || !fits {
		return incoming{Request: r}, err
	}

	call := idempotency.Call{Scope: scope, Name: route(r), Params: newParams(r, r.URL.RequestURI(), body)}
	op := &operation{guard: m.guard, opts: m.With, call: call}
	if m.Former != nil {
		if call.Scope, known = m.Former.scope(r); known {
			op.formerly(call)
		}
	}
	return incoming{r, body, op}, nil
}

func (m *middleware) byKey(r *http.Request) (incoming, error) {
	key, badKey := m.headerKey(r)
	if key == "" && m.Key == nil {
		return incoming{Request: r}, badKey
	}
	r, body, fits, err := readBody(r, m.MaxBody)
	if err != nil {
		return incoming{}, err
	} else if !fits {
		return incoming{}, &http.MaxBytesError{Limit: m.MaxBody}
	}
	// The first of these names the record, and the others may have done so before.
	var names []idempotency.Call
	content := inflate(body, m.MaxBody)
	if m.Key != nil {
		if key := m.Key(r, content); key != "" {
			if _, err := checkKey(key); err != nil {
				return incoming{}, err
			}
			names = append(names, idempotency.Call{Key: key, Name: cleanRoute(r)})
		}
	}
	if key != "" {
		names = append(names, idempotency.Call{Key: key, Title: cleanRoute(r)})
	}
	if len(names) == 0 {
		return incoming{Request: r}, badKey
	}

	sent, meant := newParams(r, r.URL.RequestURI(), body), comparedParams(r, body, content)
	by := func(call idempotency.Call, id Identity, signed signature) idempotency.Call {
		call.Scope, sent.Cookies, meant.Cookies = m.caller(r, id, signed)
		call.Params, call.Compared = sent, meant
		return call
	}
	signed := signatureOf(r)
	op := &operation{guard: m.guard, opts: m.With, call: by(names[0], m.Identity, signed)}
	for _, name := range names[1:] {
		op.formerly(by(name, m.Identity, signed))
	}
	for _, name := range names {
		if signed.accessKey != "" {
			// Version 1 of the format took a signature for a credential like any other.
			op.formerly(by(name, m.Identity, signature{}))
		}
		if m.Former != nil {
			op.formerly(by(name, *m.Former, signed), by(name, *m.Former, signature{}))
		}
	}
	return incoming{r, body, op}, nil
}

// caller returns the scope of the key in r. Where strangers could share that scope,
// it also returns hashes of what tells r from theirs: all of it, and what counts.
func (m *middleware) caller(r *http.Request, id Identity, signed signature) (scope, sent, meant string) {
	scope, known := id.scopeAs(r, signed.session())
	if !known {
		return scope, digest(session(r, nil)), digest(session(r, m.IgnoreCookies))
	}
	if signed.accessKey != "" && signed.token == "" {
		// An access key is no secret, and nothing here can verify a signature.
		if whole, _ := id.scope(r); whole != scope {
			return scope, "", digest([]string{whole})
		}
	}
	return scope, "", ""
}

func route(r *http.Request) string { return r.Method + " " + r.URL.EscapedPath() }

// cleanRoute is route in one spelling, since another would run the work again.
func cleanRoute(r *http.Request) string {
	return r.Method + " " + (&url.URL{Path: path.Clean("/" + r.URL.Path)}).EscapedPath()
}

// headerKey returns the Idempotency-Key, if any. The draft makes it a quoted
// string; most clients send it bare, and both spellings are one key.
func (m *middleware) headerKey(r *http.Request) (string, error) {
	values := r.Header.Values("Idempotency-Key")
	switch {
	case len(values) == 0 && !m.RequireKey:
		return "", nil
	case len(values) == 0 && m.Key != nil:
		return "", errors.New("the request lacks the field that identifies it: add that, or " + keyMissing)
	case len(values) != 1:
		return "", errors.New(keyMissing)
	case !strings.HasPrefix(values[0], `"`):
		return checkKey(values[0])
	}
	item, err := httpsfv.UnmarshalItem(values)
	if err != nil {
		return "", fmt.Errorf("the Idempotency-Key is not a well-formed quoted string: %w", err)
	}
	key, _ := item.Value.(string)
	return checkKey(key)
}

func checkKey(key string) (string, error) {
	if key == "" || len(key) > maxKey {
		return "", fmt.Errorf("an idempotency key must have 1 to %d bytes, and this has %d", maxKey, len(key))
	}
	return key, nil
}
