package idemhttp

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/idempotency"
)

// Admin serves a guard's state. It does no authentication, and shows stored
// results: mount it at /v1/idempotency/ behind your own.
//
//	POST   /v1/idempotency/check       {"key"}, {"request"} or {"name", "params"}, with "scope" and "version" if used
//	POST   /v1/idempotency/settle      the same, with an "outcome" and its "result", "reply" or "error"
//	GET    /v1/idempotency/stats       an [idempotency.Stats]
//	DELETE /v1/idempotency/keys/{key}  {"deleted": 1}
//	POST   /v1/idempotency/evict       {"unused_days": 90} or {"all": true}; answers {"deleted": n}
//
// A key given alone is a record's ID or a caller's own key. The latter is looked
// for in every scope, which reads the whole list of records, and so is a request
// that has no scope. Errors are RFC 9457 problem documents.
func Admin(g *idempotency.Guard) http.Handler {
	a, mux := admin{g}, http.NewServeMux()
	mux.Handle("/v1/idempotency/check", endpoint(http.MethodPost, a.check))
	mux.Handle("/v1/idempotency/settle", endpoint(http.MethodPost, a.settle))
	mux.Handle("/v1/idempotency/stats", endpoint(http.MethodGet, a.stats))
	mux.Handle("/v1/idempotency/keys/{key...}", endpoint(http.MethodDelete, a.delete))
	mux.Handle("/v1/idempotency/evict", endpoint(http.MethodPost, a.evict))
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		problem(w, http.StatusNotFound, "the routes under /v1/idempotency/ are check, settle, stats, keys/{key} and evict")
	})
	return mux
}

type admin struct{ guard *idempotency.Guard }

func endpoint(method string, serve func(*http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method != method {
			w.Header().Set("Allow", method)
			problem(w, http.StatusMethodNotAllowed, "use "+method)
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, 1<<20)
		answer, err := serve(r)
		_, tooLarge := errors.AsType[*http.MaxBytesError](err)
		switch {
		case err == nil:
			writeJSON(w, http.StatusOK, "application/json", answer)
		case tooLarge:
			problem(w, http.StatusRequestEntityTooLarge, "the body is over 1 MiB")
		case errors.Is(err, idempotency.ErrUnavailable):
			problem(w, http.StatusServiceUnavailable, err.Error())
		case errors.Is(err, idempotency.ErrNotFound):
			problem(w, http.StatusNotFound, "no record has that key or id; it may have expired")
		case errors.Is(err, idempotency.ErrKeyReused):
			problem(w, http.StatusUnprocessableEntity, err.Error())
		case errors.Is(err, errAmbiguous), errors.Is(err, idempotency.ErrNotUnknown),
			errors.Is(err, idempotency.ErrOutcomeUnknown), errors.Is(err, idempotency.ErrInProgress):
			problem(w, http.StatusConflict, err.Error())
		default:
			problem(w, http.StatusBadRequest, err.Error())
		}
	}
}

type checkAnswer struct {
	Found  bool                `json:"found"`
	Record *idempotency.Record `json:"record,omitempty"`
	Result json.RawMessage     `json:"result,omitempty"`
	Input  json.RawMessage     `json:"input,omitempty"`
}

func (a admin) check(r *http.Request) (any, error) {
	var in recordQuery
	if err := decode(r, &in); err != nil {
		return nil, err
	}
	rec, err := a.lookUp(r.Context(), in)
	if errors.Is(err, idempotency.ErrNotFound) {
		return checkAnswer{}, nil
	}
	return checkAnswer{Found: true, Record: &rec, Result: rec.Result, Input: rec.Input}, err
}

func (a admin) stats(r *http.Request) (any, error) { return a.guard.Stats(r.Context()) }

func (a admin) delete(r *http.Request) (any, error) {
	rec, err := a.find(r.Context(), r.PathValue("key"))
	if err != nil {
		return nil, err
	}
	return deleted(1, a.guard.Delete(r.Context(), rec.ID))
}

func (a admin) evict(r *http.Request) (any, error) {
	var in struct {
		UnusedDays *float64 `json:"unused_days"`
		All        bool     `json:"all"`
	}
	if err := decode(r, &in); err != nil {
		return nil, err
	}
	const maxDays = 100_000
	switch {
	case in.All && in.UnusedDays != nil:
		return nil, errors.New(`give "all" or "unused_days", not both`)
	case in.All:
		return deleted(a.guard.Clear(r.Context()))
	case in.UnusedDays == nil:
		return deleted(a.guard.Evict(r.Context(), idempotency.DefaultUnused))
	case *in.UnusedDays < 0 || *in.UnusedDays > maxDays:
		return nil, fmt.Errorf(`"unused_days" must be from 0 to %d`, maxDays)
	}
	return deleted(a.guard.Evict(r.Context(), time.Duration(*in.UnusedDays*float64(24*time.Hour))))
}

func deleted(n int, err error) (any, error) { return map[string]int{"deleted": n}, err }

// decode reads a JSON object into v. No body at all counts as an empty one.
func decode(r *http.Request, v any) error {
	dec := json.NewDecoder(r.Body)
	dec.DisallowUnknownFields()
	err := dec.Decode(v)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		// The path to the field has the names of Go's embedded types in it.
		err = fmt.Errorf("%q can't be a JSON %s", wrong.Field[strings.LastIndex(wrong.Field, ".")+1:], wrong.Value)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("the body is not the JSON object that this route takes: %w", err)
	}
	if dec.More() {
		return errors.New("the body holds more than one JSON value")
	}
	return nil
}
