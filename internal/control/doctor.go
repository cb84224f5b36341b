package control

import (
	"errors"
	"net/http"

	"github.com/regen/regen/isr"
)

// Diagnosis is the answer of GET /v1/doctor.
type Diagnosis struct {
	Checks []Check `json:"checks"`
	Guide
	// Page says why the page that was asked about is or is not stored.
	Page        *isr.Verdict `json:"page,omitempty"`
	Explanation string       `json:"explanation,omitempty"` // of Page's Reason
}

// Check is the result of looking at one thing that regen depends on. The Detail
// of one that failed says what to do.
type Check struct {
	Name   string `json:"name"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}

// Guide is what a site still needs.
type Guide struct {
	Framework string   `json:"framework,omitempty"`
	Settings  string   `json:"settings,omitempty"` // YAML, for regen.yaml
	Advice    []string `json:"advice,omitempty"`   // what is no setting of regen's
}

// doctor answers 200 whatever it finds: a failed check is its result.
func (a *api) doctor(r *http.Request) (reply, error) {
	query, err := readQuery(r, "path", "host")
	if err != nil {
		return reply{}, err
	}
	d := Diagnosis{Checks: []Check{}}
	var probeErr error
	if query.Has("path") {
		verdict, err := a.Coordinator.Probe(r.Context(), query.Get("host"), query.Get("path"), a.Origin)
		if errors.Is(err, isr.ErrInvalid) {
			return reply{}, err
		}
		if probeErr = err; err == nil {
			d.Page, d.Explanation = &verdict, explain(verdict.Reason)
		}
	}
	if a.Checks != nil {
		d.Checks = append(d.Checks, a.Checks(r.Context())...)
	}
	if a.Examine != nil {
		checks, guide, err := a.Examine(r.Context(), query.Get("host"), query.Get("path"))
		if err != nil {
			return reply{}, err
		}
		d.Checks, d.Guide = append(d.Checks, checks...), guide
	}
	if probeErr != nil {
		d.Checks = append(d.Checks, Check{Name: "page", Detail: probeErr.Error()})
	}
	return ok(d, nil)
}
