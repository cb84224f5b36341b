package control

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/regen/regen/internal/textfile"
)

func readBody(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(r.Body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, problem(http.StatusRequestEntityTooLarge, "the body is over %d MiB: send it in parts", MaxBodyBytes>>20)
	}
	if err != nil {
		return nil, invalid("the body was cut short: %v", err)
	}
	return body, nil
}

// readTrigger is readJSON, and then replaces key, which is a field of v, with the
// request's idempotency key.
func readTrigger(r *http.Request, v any, key *string) (err error) {
	if err = readJSON(r, v); err == nil {
		*key, err = idempotencyKey(r.Header, *key)
	}
	return err
}

// readJSON decodes a request's body into the struct that v points to.
func readJSON(r *http.Request, v any) error {
	// An option in the URL, such as ?soft=true, must not be passed over in silence.
	if r.URL.RawQuery != "" {
		return invalid("this route takes no query: put every option in the JSON body")
	}
	body, err := readBody(r)
	if err != nil {
		return err
	}
	return decode(body, v)
}

// decode is [json.Unmarshal] for a flat struct, but refuses what that would
// pass over: a field that is unknown, in another case, or given twice.
func decode(body []byte, v any) error {
	text, err := textfile.Decode(body) // a file sent with curl may have a BOM
	if err != nil {
		return invalid("the body is not text: %v", err)
	}
	var whole json.RawMessage
	if err := json.Unmarshal([]byte(text), &whole); err != nil {
		return invalid("the body is not JSON: %v", err)
	}
	dec := json.NewDecoder(bytes.NewReader(whole))
	if first, _ := dec.Token(); first != json.Delim('{') {
		return invalid("the body must be a JSON object")
	}

	fields, seen := fieldsOf(v), map[string]bool{}
	for dec.More() {
		token, _ := dec.Token() // the syntax is known to be good
		name, _ := token.(string)
		field, known := fields[name]
		switch {
		case !known:
			return invalid("unknown field %.64q: the fields are %s", name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		case seen[name]:
			return invalid("the field %q is given twice", name)
		case dec.Decode(field.Addr().Interface()) != nil:
			return invalid("the field %q must be %s", name, jsonKinds[field.Kind()])
		}
		seen[name] = true
	}
	return nil
}

var jsonKinds = map[reflect.Kind]string{
	reflect.String: "a string",
	reflect.Bool:   "true or false",
	reflect.Slice:  "an array of strings",
}

// fieldsOf returns the fields of the struct that v points to, by JSON name.
func fieldsOf(v any) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range reflect.ValueOf(v).Elem().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		fields[name] = value
	}
	return fields
}

// idempotencyKey returns the caller's key, or "" if there is none. X-Request-Id
// comes last, because a gateway may add one to a request that has its own key.
func idempotencyKey(h http.Header, inBody string) (string, error) {
	inHeader := h.Get("Idempotency-Key")
	if unquoted, err := strconv.Unquote(inHeader); err == nil && inHeader[0] == '"' {
		inHeader = unquoted // the IETF draft sends a quoted string
	}
	if inHeader != "" && inBody != "" && inHeader != inBody {
		return "", invalid("the Idempotency-Key header and the idempotency_key field differ: send one")
	}
	return cmp.Or(inHeader, inBody, h.Get("X-Request-Id")), nil
}

// readQuery returns a request's query, which may have each of names once.
func readQuery(r *http.Request, names ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query is malformed (%v): percent-encode each value", err)
	}
	for name, values := range query {
		switch {
		case !slices.Contains(names, name):
			return nil, invalid("unknown query parameter %.64q: here they are %s", name, strings.Join(names, ", "))
		case len(values) > 1:
			return nil, invalid("the query parameter %q is given twice", name)
		}
	}
	return query, nil
}
