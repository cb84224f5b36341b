package idemhttp

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/idempotency"
)

// The outcomes of a settlement.
const (
	outcomeSucceeded = "succeeded"
	outcomeFailed    = "failed"
	outcomeNoEffect  = "no_effect"
)

// A settlement is what an operator has found out about a run.
type settlement struct {
	recordQuery
	RunID   string          `json:"run_id"`
	Outcome string          `json:"outcome"`
	Result  json.RawMessage `json:"result"`
	Reply   *givenReply     `json:"reply"`
	Error   string          `json:"error"`
}

func (a admin) settle(r *http.Request) (any, error) {
	var in settlement
	if err := decode(r, &in); err != nil {
		return nil, err
	}
	result, err := in.result()
	if err != nil {
		return nil, err
	}
	rec, err := a.lookUp(r.Context(), in.recordQuery)
	if err != nil {
		return nil, err
	}
	if rec.State == idempotency.Unknown { // Settle refuses any other
		if err := in.suits(rec); err != nil {
			return nil, err
		}
		// Repeated, that settlement would free a later run, which may have had its effect.
		if in.Outcome == outcomeNoEffect && in.RunID == "" {
			return nil, fmt.Errorf("name the run that had no effect: the one that began at %s has the run id %s", rec.StartedAt.Format(time.RFC3339), rec.RunID)
		}
	}
	rec.RunID = cmp.Or(in.RunID, rec.RunID)
	return map[string]string{"id": rec.ID, "outcome": in.Outcome}, a.guard.Settle(r.Context(), rec, result, in.failure())
}

// result returns the value that the work would have returned.
func (s settlement) result() (any, error) {
	switch {
	case s.Outcome != outcomeSucceeded && s.Outcome != outcomeFailed && s.Outcome != outcomeNoEffect:
		return nil, errors.New(`"outcome" must be "succeeded", "failed" or "no_effect"`)
	case s.Outcome == outcomeNoEffect && (s.Result != nil || s.Reply != nil || s.Error != ""):
		return nil, errors.New("a run that had no effect leaves nothing to replay: give no result, reply or error")
	case s.Outcome == outcomeSucceeded && s.Error != "":
		return nil, errors.New("a success has no error: remove it, or settle the record as failed")
	case s.Outcome == outcomeSucceeded && s.Result == nil && s.Reply == nil:
		return nil, errors.New("a success needs what its retry is to get: an HTTP reply with its status, or a Go call's result")
	case s.Result != nil && s.Reply != nil:
		return nil, errors.New("give an HTTP reply or a Go call's result, not both")
	case s.Reply == nil:
		return s.Result, nil
	case s.Reply.Status < http.StatusOK || s.Reply.Status > 599:
		return nil, errors.New("the reply needs a status from 200 to 599")
	case (s.Reply.Status >= http.StatusBadRequest) != (s.Outcome == outcomeFailed):
		return nil, fmt.Errorf("the status %d is not that of a request that %s: failures have 400 or more", s.Reply.Status, s.Outcome)
	}
	return s.Reply.stored()
}

// failure returns the error that the work would have returned.
func (s settlement) failure() error {
	switch {
	case s.Outcome == outcomeSucceeded:
		return nil
	case s.Outcome == outcomeNoEffect:
		return idempotency.Retryable(errors.New("settled as having had no effect"))
	case s.Error == "" && s.Reply != nil:
		return fmt.Errorf("HTTP status %d", s.Reply.Status)
	}
	return errors.New(cmp.Or(s.Error, "settled as failed"))
}

// suits refuses an outcome that rec's retry could not read, as settling is final.
func (s settlement) suits(rec idempotency.Record) error {
	switch ofRequest := requestName.MatchString(rec.Name); {
	case ofRequest && s.Result != nil:
		return fmt.Errorf("record %s is an HTTP request's: give the reply that its retry is to get, with a status", rec.ID)
	case !ofRequest && s.Reply != nil:
		return fmt.Errorf("record %s is a Go call's, which can't replay an HTTP reply: give a result or an error", rec.ID)
	}
	return nil
}

// A givenReply is an HTTP response as an operator writes it.
type givenReply struct {
	Status int                    `json:"status"`
	Header map[string]givenValues `json:"header"`
	givenBody
}

// givenValues are a header's values: a list, or one alone.
type givenValues []string

func (v *givenValues) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		data = fmt.Appendf(nil, "[%s]", data)
	}
	return json.Unmarshal(data, (*[]string)(v))
}

func (g givenReply) stored() (reply, error) {
	body, err := g.bytes()
	if err != nil {
		return reply{}, err
	}
	r := reply{Status: g.Status, Header: http.Header{}, Body: body}
	for name, values := range g.Header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return reply{}, fmt.Errorf("the header %q has a character that HTTP does not allow in its name or value", name)
			}
			r.Header.Add(name, value)
		}
	}
	switch encoding := r.Header.Get("Content-Encoding"); {
	case len(body) > 0 && !bodyAllowed(r.Status):
		return reply{}, fmt.Errorf("a reply with the status %d has no body", r.Status)
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		return reply{}, errors.New("the retry may not accept that Content-Encoding: remove it, and give the plain body")
	case len(body) > 0 && isJSON(r.mediaType()) && !json.Valid(body):
		return reply{}, errors.New("the reply's Content-Type is JSON, and its body is not")
	case r.Header.Get("Content-Type") == "" && json.Valid(body):
		r.Header.Set("Content-Type", "application/json")
	}
	return r.storable(), nil
}
