package idemhttp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/regen/regen/idempotency"
)

// refusals are the middleware's answers to the guard's errors. The first that
// matches is given.
var refusals = []struct {
	err    error
	status int
	detail string
	soon   bool // a retry may soon be answered
}{
	{idempotency.ErrKeyReused, http.StatusUnprocessableEntity, "this key was used with another request: send a retry as it was first sent, and a new operation with a new key", false},
	{idempotency.ErrOutcomeUnknown, http.StatusConflict, "the outcome of this request is unknown, and it will not be run again until the server's operator settles it: do not send it with a new key", false},
	{idempotency.ErrInProgress, http.StatusConflict, stillProcessing, true},
	{idempotency.ErrClaimLost, http.StatusConflict, stillProcessing, true},
	{idempotency.ErrConditionFailed, http.StatusPreconditionFailed, "a condition of the request's writes did not hold, so nothing was written", false},
	{idempotency.ErrNotCommitted, http.StatusServiceUnavailable, "the request's writes were not confirmed: retry with the same key", true},
	{idempotency.ErrNotStorable, http.StatusGone, "this request was answered already, with a reply that could not be kept", false},
	{idempotency.ErrUnavailable, http.StatusServiceUnavailable, "the idempotency store is unavailable, so the request was not run: retry later", true},
	{idempotency.ErrNoKey, http.StatusBadRequest, keyMissing, false},
	{context.DeadlineExceeded, http.StatusGatewayTimeout, "the request ran out of time: it may be retried", false},
}

const (
	stillProcessing = "the same request is still processing: retry later for its result"
	keyMissing      = "send one Idempotency-Key header, with a value unique to this operation, such as a UUID"
)

// badRequest answers a request whose key or body can't be used.
func badRequest(w http.ResponseWriter, err error) {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		problem(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("this request may have a body of at most %d bytes", tooLarge.Limit))
		return
	}
	problem(w, http.StatusBadRequest, err.Error())
}

// refuse answers with the guard's error. Clients are not told the store's.
func (m *middleware) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status, detail := http.StatusInternalServerError, "the request could not be guarded; the server's log says why"
	if _, failed := errors.AsType[*idempotency.RecordedError](err); failed {
		status, detail = http.StatusFailedDependency, "this request has failed, and left no reply: use a new key to try again"
	}
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			if status, detail = refusal.status, refusal.detail; refusal.soon {
				w.Header().Set("Retry-After", "1")
			}
			break
		}
	}
	if status >= http.StatusInternalServerError {
		m.Logger.ErrorContext(r.Context(), "idempotency: request refused", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	problem(w, status, detail)
}

// problem answers with an RFC 9457 problem document.
func problem(w http.ResponseWriter, status int, detail string) {
	writeJSON(w, status, "application/problem+json", map[string]any{
		"type": "about:blank", "title": http.StatusText(status), "status": status, "detail": detail,
	})
}

func writeJSON(w http.ResponseWriter, status int, contentType string, v any) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // fails only if the client has gone
}
