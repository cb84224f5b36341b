package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

// An endpoint answers a request with a reply, or with an error that becomes a [Problem].
type endpoint func(*http.Request) (reply, error)

type reply struct {
	status int
	body   any
}

func ok(body any, err error) (reply, error)       { return reply{http.StatusOK, body}, err }
func accepted(body any, err error) (reply, error) { return reply{http.StatusAccepted, body}, err }

// A trigger is an endpoint that changes something. It fills in its subject as
// it learns of it, so that a failure is logged with that too.
type trigger func(*http.Request, *subject) (reply, error)

// A subject is all that the log says of a request besides its route: the rest
// of its URL, headers and body may hold secrets.
type subject struct {
	webhook, page, key, release string
	routine                     bool // a site repeats it on a timer, and it changed nothing
}

func (a *api) serve(e endpoint) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, err := e(r)
		if err != nil {
			a.refuse(w, r, subject{}, problemFor(err))
			return
		}
		write(w, "application/json", answer)
	})
}

func (a *api) serveTrigger(t trigger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var about subject
		answer, err := t(r, &about)
		if err != nil {
			a.refuse(w, r, about, problemFor(err))
			return
		}
		level := slog.LevelInfo
		if about.routine {
			level = slog.LevelDebug
		}
		a.Logger.Log(r.Context(), level, "control request", logFields(r, answer.status, about)...)
		write(w, "application/json", answer)
	})
}

func (a *api) refuse(w http.ResponseWriter, r *http.Request, about subject, p Problem) {
	level := slog.LevelWarn
	switch {
	case p.Status == http.StatusNotFound || r.Context().Err() != nil:
		level = slog.LevelDebug
	case p.Status >= http.StatusInternalServerError:
		level = slog.LevelError
	}
	a.Logger.Log(r.Context(), level, "control request refused", append(logFields(r, p.Status, about), "error", p.Detail)...)
	if p.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="regen"`)
	}
	if r.Header["Fastly-Key"] != nil {
		p.Msg = p.Detail
	}
	write(w, "application/problem+json", reply{p.Status, p})
}

func logFields(r *http.Request, status int, about subject) []any {
	fields := []any{"route", r.Pattern, "status", status}
	for _, field := range [][2]string{{"webhook", about.webhook}, {"page", about.page}, {"key", about.key}, {"release", about.release}} {
		if field[1] != "" {
			fields = append(fields, field[0], fmt.Sprintf("%.512s", field[1])) // it may be past every limit
		}
	}
	return fields
}

func write(w http.ResponseWriter, contentType string, answer reply) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(answer.status)
	enc := json.NewEncoder(w)
	enc.SetEscapeHTML(false)    // for people with curl; nosniff keeps it from being HTML
	_ = enc.Encode(answer.body) // it fails only if the caller has hung up
}

func problem(status int, format string, args ...any) Problem {
	return Problem{Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) Problem {
	return problem(http.StatusBadRequest, format, args...)
}

func problemFor(err error) Problem {
	if p, ok := errors.AsType[Problem](err); ok {
		return p
	}
	for _, known := range []struct {
		err    error
		status int
	}{
		{isr.ErrInvalid, http.StatusBadRequest},
		{stats.ErrWindow, http.StatusBadRequest},
		{webhook.ErrPayload, http.StatusBadRequest},
		{webhook.ErrUnverified, http.StatusUnauthorized},
		{isr.ErrNotFound, http.StatusNotFound},
		{isr.ErrKeyReused, http.StatusUnprocessableEntity},
		{isr.ErrOrigin, http.StatusBadGateway},
	} {
		if errors.Is(err, known.err) {
			return problem(known.status, "%v", err)
		}
	}
	return problem(http.StatusServiceUnavailable, "%v", err) // the store's
}
