package control

import (
	"cmp"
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
