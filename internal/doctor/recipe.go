package doctor

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/regen/regen/internal/settings"
)

const everyPage = "/**"

// followRecipe asks for what the framework's recipe has and the site lacks.
func (e *exam) followRecipe(ctx context.Context) {
	f, page := e.framework, e.visit.last()
	if f.publicHost && !e.client.SendPublicHost && e.needs.values["origin_host"] == "" {
		e.needPublicHost()
		if e.client.public(page.page) == "" || e.client.byOtherHost().visit(ctx, page.page).standing() > e.visit.standing() {
			e.needs.advise(`Before "origin_host: public", %s.`, f.addressFix())
		}
	}
	if cookies := with(e.Settings.BypassCookies, f.bypassCookies...); len(cookies) > len(e.Settings.BypassCookies) {
		e.needs.values["bypass_cookies"] = sequence(cookies)
	}
	if f.staticFile != "" && e.ruleOf(f.staticFile).Revalidate == 0 && e.ruleOf(f.staticFile).Match == "" {
		e.needs.addRoute(f.staticRule)
	}

	rule, planned := e.plannedRule(page)
	switch why := refusal(page, rule); {
	case planned && rule.Match == everyPage && len(e.Settings.Routes) > 0:
		e.needs.set("revalidate", duration(rule.Revalidate)) // which comes after the site's routes
	case planned:
		e.needs.addRoute(rule)
		if rule.Match != everyPage {
			e.needs.advise("Give a route like that of %s to each page that is the same for everyone, and to no other.", page.name())
		}
	case why != "" && !bypasses(rule) && page.status == http.StatusOK && (f != unknown || why == "no-lifetime"):
		e.needs.advise("%s is not stored (%s). %s.", page.name(), why, cmp.Or(f.storing, "If it is the same for everyone, give its route revalidate"))
	}
}

// plannedRule returns a page's rule, which is the recipe's if planned: for a page that
// has no route, and lacks only a lifetime.
func (e *exam) plannedRule(r *reply) (rule settings.Route, planned bool) {
	rule = e.ruleOf(r.page.Path)
	if e.framework.pageRule.Revalidate == 0 || rule.Match != "" || r.status != http.StatusOK || refusal(r, rule) != "no-lifetime" {
		return rule, false
	}
	rule = e.framework.pageRule
	rule.Match = cmp.Or(rule.Match, literal(r.page.Path))
	return rule, true
}

// with returns a list with those of more that it lacks.
func with(list []string, more ...string) []string {
	for _, name := range more {
		if !slices.Contains(list, name) {
			list = append(slices.Clip(list), name)
		}
	}
	return list
}
