package control

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/isr"
)

// maxLimit is the most pages in one part of a list.
const maxLimit = 1000

// pages explains the page at path, or without one lists pages.
func (a *api) pages(r *http.Request) (reply, error) {
	if r.URL.Query().Has("path") {
		query, err := readQuery(r, "path", "host")
		if err != nil {
			return reply{}, err
		}
		page, err := a.Coordinator.Inspect(r.Context(), query.Get("host"), query.Get("path"))
		return ok(Page{page, explain(page.Reason)}, err)
	}

	query, err := readQuery(r, "path", "host", "prefix", "deploy_id", "limit", "cursor")
	if err != nil {
		return reply{}, err
	}
	q := isr.PageQuery{Host: query.Get("host"), Prefix: query.Get("prefix"), Cursor: query.Get("cursor")}
	if query.Has("deploy_id") {
		q.DeployID = new(query.Get("deploy_id"))
	}
	if q.Limit, err = strconv.Atoi(cmp.Or(query.Get("limit"), "100")); err != nil || q.Limit < 1 || q.Limit > maxLimit {
		return reply{}, invalid("limit must be a number from 1 to %d", maxLimit)
	}
	return ok(a.Coordinator.Pages(r.Context(), q))
}

func (a *api) request(r *http.Request) (reply, error) {
	query, err := readQuery(r, "host")
	if err != nil {
		return reply{}, err
	}
	return ok(a.Coordinator.Lookup(r.Context(), query.Get("host"), r.PathValue("key")))
}

func (a *api) stats(r *http.Request) (reply, error) {
	query, err := readQuery(r, "window")
	if err != nil {
		return reply{}, err
	}
	window, err := settings.ParseDuration(cmp.Or(query.Get("window"), "24h"))
	if err != nil {
		return reply{}, invalid("window must be a duration such as 30m, 24h or 7d")
	}
	return ok(a.Stats.Read(r.Context(), window))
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
	if probeErr != nil {
		d.Checks = append(d.Checks, Check{Name: "page", Detail: probeErr.Error()})
	}
	return ok(d, nil)
}
