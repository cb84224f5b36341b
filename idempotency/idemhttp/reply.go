package idemhttp

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/regen/regen/idempotency"
)

// A reply is an HTTP response as it is stored.
type reply struct {
	Status int         `json:"status"`
	Header http.Header `json:"header,omitempty"`
	Body   []byte      `json:"body,omitempty"`

	// TooLarge says that the body was sent on, but not kept.
	TooLarge bool `json:"too_large,omitempty"`
}

// unstoredHeaders belong to one caller or one connection.
var unstoredHeaders = []string{
	"Set-Cookie", "Date", "Connection", "Keep-Alive", "Transfer-Encoding", "Trailer", "Content-Length",
}

var (
	errCut      = errors.New("the reply was cut short")
	errTooLarge = errors.New("the reply is too large to keep")
)

// add appends p to the body, as long as that stays within limit.
func (r *reply) add(p []byte, limit int64) {
	if r.TooLarge = r.TooLarge || int64(len(r.Body)+len(p)) > limit; r.TooLarge {
		r.Body = nil
	} else {
		r.Body = append(r.Body, p...)
	}
}

// outcome returns a reply that has ended as the guard should see it: a success,
// a failure to replay, or a failure that frees the key.
func (r reply) outcome() (reply, error) {
	var err error
	switch status := r.Status; {
	case status >= 500, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		status == http.StatusTooEarly, status == http.StatusUnauthorized:
		err = idempotency.Retryable(fmt.Errorf("HTTP status %d", status))
	case r.cut():
		err = idempotency.Retryable(errCut)
	case status >= 400:
		err = fmt.Errorf("HTTP status %d", status)
	}
	r.Header = r.Header.Clone()
	for _, name := range unstoredHeaders {
		r.Header.Del(name)
	}
	return r, err
}

func (r reply) mediaType() string {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return mediaType
}

// cut reports whether the body shows that it is not whole, even though its
// connection ended in good order.
func (r reply) cut() bool {
	if r.TooLarge || !bodyAllowed(r.Status) {
		return false
	}
	if want, err := strconv.Atoi(r.Header.Get("Content-Length")); err == nil && len(r.Body) < want {
		return true
	}
	return r.mediaType() == "text/event-stream" && streamCut(r.Body)
}

func bodyAllowed(status int) bool {
	return status != http.StatusNoContent && status != http.StatusNotModified
}

// streamCut reports whether server-sent events stop in mid-event, report an
// error, or begin as OpenAI's or Anthropic's do and lack their closing event.
func streamCut(body []byte) bool {
	open := false
	for data := range eventData(body) {
		if string(data) == "[DONE]" {
			return false
		}
		var event struct {
			Type           string
			Choices, Error any
		}
		_ = json.Unmarshal(data, &event) // data in another shape says nothing either way
		switch {
		case !slices.Contains([]any{nil, false, "", 0.0}, event.Error), event.Type == "error", event.Type == "response.failed":
			return true
		case event.Choices != nil, event.Type == "message_start", event.Type == "response.created":
			open = true
		case event.Type == "message_stop", event.Type == "response.completed", event.Type == "response.incomplete":
			open = false
		}
	}
	return open || !bytes.HasSuffix(body, []byte("\n\n")) && !bytes.HasSuffix(body, []byte("\r\n\r\n"))
}

// eventData yields the data lines of server-sent events.
func eventData(body []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for line := range bytes.Lines(body) {
			if data, ok := bytes.CutPrefix(line, []byte("data:")); ok && !yield(bytes.TrimSpace(data)) {
				return
			}
		}
	}
}

// replayHeader returns the header of a replayed reply.
func replayHeader(res idempotency.Result[reply]) http.Header {
	h := res.Value.Header
	if h == nil {
		h = http.Header{}
	}
	if bodyAllowed(res.Value.Status) {
		h.Set("Content-Length", strconv.Itoa(len(res.Value.Body)))
	}
	h.Set("Idempotent-Replayed", "true")
	h.Set("Idempotent-Run", fmt.Sprintf("record=%q, id=%q, started=%q, ended=%q",
		res.ID, res.RunID, res.StartedAt.Format(time.RFC3339Nano), res.EndedAt.Format(time.RFC3339Nano)))
	return h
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
