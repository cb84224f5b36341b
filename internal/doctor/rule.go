package doctor

import (
	"cmp"
	"time"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/settings"
)

// ruleOf returns the route that applies to a decoded path. Its Match is "" if the settings list none.
func (e *exam) ruleOf(path string) settings.Route {
	if i := e.Settings.RouteOf(path); i >= 0 {
		return e.Settings.Routes[i]
	}
	return settings.Route{Revalidate: e.Settings.Revalidate}
}

func bypasses(rule settings.Route) bool { return rule.Cache != nil && !*rule.Cache }

// refusal returns why a reply is not stored under a rule, or "" if it is.
func refusal(r *reply, rule settings.Route) string {
	if bypasses(rule) {
		return "rule"
	}
	now := time.Now()
	_, why := httpcache.Judge(
		httpcache.Reply{Status: r.status, Header: r.header, Requested: now, Received: now},
		httpcache.Policy{Revalidate: rule.Revalidate, Override: rule.Override, MaxStale: time.Hour})
	return why
}

// stores reports whether regen stores a reply with the settings that it has.
func (e *exam) stores(r *reply) bool { return refusal(r, e.ruleOf(r.page.Path)) == "" }

// couldStore reports whether it would if the reply's route gave it a lifetime, which is
// the next thing that a new site does.
func (e *exam) couldStore(r *reply) bool {
	rule := e.ruleOf(r.page.Path)
	rule.Revalidate = cmp.Or(rule.Revalidate, time.Minute)
	return refusal(r, rule) == ""
}
