package control

import (
	"net/http"

	"github.com/regen/regen/isr"
)

// releases serves the one route whose methods take different tokens.
func (a *api) releases() http.Handler {
	show, announce := a.authorized(admin, a.serve(a.release)), a.authorized(purger, a.serveTrigger(a.announce))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.Method {
		case http.MethodGet, http.MethodHead:
			show.ServeHTTP(w, r)
		case http.MethodPost:
			announce.ServeHTTP(w, r)
		default:
			w.Header().Set("Allow", "GET, HEAD, POST")
			a.refuse(w, r, subject{}, problem(http.StatusMethodNotAllowed, "this route takes GET or POST, not %s", r.Method))
		}
	})
}

func (a *api) release(r *http.Request) (reply, error) {
	query, err := readQuery(r, "host")
	if err != nil {
		return reply{}, err
	}
	return ok(a.Coordinator.CurrentRelease(r.Context(), query.Get("host")))
}

func (a *api) announce(r *http.Request, about *subject) (reply, error) {
	var in isr.Release
	if err := readJSON(r, &in); err != nil {
		return reply{}, err
	}
	result, err := a.Coordinator.Announce(r.Context(), in, a.Origin)
	about.release, about.routine = in.ID, in.IfNew && !result.Changed
	return ok(result, err)
}

// ledger changes nothing. It is a POST only as its names would not fit in a URL.
func (a *api) ledger(r *http.Request) (reply, error) {
	var in isr.LedgerQuery
	if err := readJSON(r, &in); err != nil {
		return reply{}, err
	}
	return ok(a.Coordinator.Ledger(r.Context(), in))
}
