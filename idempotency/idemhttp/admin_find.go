package idemhttp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/canonical"
)

var (
	errAmbiguous = errors.New("several callers or steps use that key: name one record by its id")

	recordID = regexp.MustCompile(`^[0-9a-f]{64}$`)
	// requestName matches the names that Middleware and Transport give their calls.
	requestName = regexp.MustCompile(`^[A-Z_-]+ \S*/\S*$`)
)

// A recordQuery names one record.
type recordQuery struct {
	Key     string          `json:"key"`
	Scope   string          `json:"scope"`
	Name    string          `json:"name"`
	Version string          `json:"version"`
	Params  json.RawMessage `json:"params"`
	Request *givenRequest   `json:"request"`
}

// lookUp returns the record that q names.
func (a admin) lookUp(ctx context.Context, q recordQuery) (idempotency.Record, error) {
	call := idempotency.Call{Key: q.Key, Scope: q.Scope, Name: q.Name, Version: q.Version}
	if q.Params != nil {
		call.Params = q.Params
	}
	switch {
	case q.Request != nil && (q.Key+q.Name+q.Version != "" || q.Params != nil):
		return idempotency.Record{}, errors.New("a request takes the place of a key, name, version and params: give one or the other")
	case q.Request != nil:
		return a.findRequest(ctx, *q.Request, q.Scope)
	case q.Scope+q.Name+q.Version == "" && q.Params == nil:
		return a.find(ctx, q.Key)
	}
	return a.findCall(ctx, call)
}

func (a admin) findRequest(ctx context.Context, request givenRequest, scope string) (idempotency.Record, error) {
	calls, err := request.calls(scope)
	if err != nil {
		return idempotency.Record{}, err
	}
	for _, call := range calls {
		if rec, err := a.findCall(ctx, call); !errors.Is(err, idempotency.ErrNotFound) {
			return rec, err
		}
	}
	return idempotency.Record{}, idempotency.ErrNotFound
}

// findCall returns the record of call. An operator can't know the scope of an HTTP
// request, which is a hash of its caller, so one with no scope is searched for.
func (a admin) findCall(ctx context.Context, call idempotency.Call) (idempotency.Record, error) {
	rec, err := a.guard.Check(ctx, call)
	if !errors.Is(err, idempotency.ErrNotFound) || call.Scope+call.Version != "" || !requestName.MatchString(call.Name) {
		return rec, err
	}
	input, err := inputHash(call.Params)
	if err != nil {
		return idempotency.Record{}, err
	}
	return a.search(ctx, func(rec idempotency.Record) bool {
		if call.Key == "" {
			return rec.Key == "" && rec.InputHash == input
		}
		return rec.Name == call.Name && rec.Key == unquoted(call.Key) && (call.Params == nil || rec.InputHash == input)
	})
}

func inputHash(params any) (string, error) {
	input, err := canonical.Marshal(params)
	return canonical.Digest(string(input)), err
}

// find returns the record whose ID, or else whose caller's own key, is key.
func (a admin) find(ctx context.Context, key string) (idempotency.Record, error) {
	if key == "" {
		return idempotency.Record{}, errors.New("name a key, or a record's id")
	}
	if recordID.MatchString(key) {
		if rec, err := a.guard.Get(ctx, key); !errors.Is(err, idempotency.ErrNotFound) {
			return rec, err
		}
	}
	rec, err := a.search(ctx, func(rec idempotency.Record) bool { return rec.Key == key })
	if bare := unquoted(key); bare != key && errors.Is(err, idempotency.ErrNotFound) {
		return a.search(ctx, func(rec idempotency.Record) bool { return rec.Key == bare })
	}
	return rec, err
}

// unquoted returns the key that an Idempotency-Key header with this value holds.
func unquoted(key string) string {
	item, err := httpsfv.UnmarshalItem([]string{key})
	if bare, quoted := item.Value.(string); err == nil && quoted && bare != "" {
		return bare
	}
	return key
}

// search returns the one record that matches.
func (a admin) search(ctx context.Context, match func(idempotency.Record) bool) (idempotency.Record, error) {
	var id string
	var found []string
	for rec, err := range a.guard.List(ctx) {
		if err != nil {
			return idempotency.Record{}, err
		}
		if match(rec) {
			id, found = rec.ID, append(found, fmt.Sprintf("%s (%s)", rec.ID, rec.State))
		}
	}
	switch len(found) {
	case 0:
		return idempotency.Record{}, idempotency.ErrNotFound
	case 1:
		return a.guard.Get(ctx, id)
	}
	return idempotency.Record{}, fmt.Errorf("%w: %s", errAmbiguous, strings.Join(found[:min(len(found), 10)], ", "))
}

// A givenRequest is an HTTP request as an operator writes it.
type givenRequest struct {
	Method      string  `json:"method"`
	URL         string  `json:"url"`
	ContentType *string `json:"content_type"`
	givenBody
}

// calls returns the calls that Middleware may have made of the request under ByContent.
func (g givenRequest) calls(scope string) (calls []idempotency.Call, _ error) {
	body, err := g.bytes()
	if err != nil {
		return nil, err
	}
	r := &http.Request{Method: strings.ToUpper(g.Method), Header: http.Header{}}
	if r.URL, err = url.ParseRequestURI(g.URL); err != nil || !requestName.MatchString(route(r)) {
		return nil, errors.New("a request needs a method and a url, such as POST and /v1/chat?lang=en")
	}
	types := []string{"application/json", "application/x-www-form-urlencoded", ""} // as clients send JSON
	if g.ContentType != nil {
		types = []string{*g.ContentType}
	}
	for _, contentType := range types {
		r.Header.Set("Content-Type", contentType)
		calls = append(calls, idempotency.Call{Scope: scope, Name: route(r), Params: newParams(r, r.URL.RequestURI(), body)})
	}
	return calls, nil
}

// A givenBody is a body as text or, for any bytes, in base64.
type givenBody struct {
	Text   string `json:"body"`
	Base64 []byte `json:"body_base64"`
}

func (b givenBody) bytes() ([]byte, error) {
	if b.Text != "" && len(b.Base64) > 0 {
		return nil, errors.New(`give "body" or "body_base64", not both`)
	}
	return append(b.Base64, b.Text...), nil
}
