package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/settings"
)

const acceptLanguage = "Accept-Language"

// languages are the web's commonest.
var languages = strings.Fields("en de fr es ja zh pt it nl ru pl tr ko ar sv da nb fi cs uk el he hi id vi th hu ro")

// An aspect is one way to compare replies. Each is judged by itself, so that a
// nonce or a clock in one does not hide a difference in another.
type aspect struct {
	name string
	of   func(*reply) string
}

var aspects = []aspect{
	{"status", func(r *reply) string { return strconv.Itoa(r.status) }},
	{"Location", func(r *reply) string { path, _, _ := strings.Cut(r.header.Get("Location"), "?"); return path }},
	{"Location", func(r *reply) string { return r.header.Get("Location") }},
	{"language", func(r *reply) string { return r.lang + r.header.Get("Content-Language") }},
	{"text", func(r *reply) string { return digits.ReplaceAllString(r.text, "") }},
	{"content", func(r *reply) string { return string(r.body) }},
}

var digits = re(`\d+`)

// checkLanguage fails if one language's reply would be stored for every visitor,
// at any step of the visit.
func (e *exam) checkLanguage(ctx context.Context) (string, bool) {
	detail := e.visit.first().name() + " is the same in each language tried"
	for _, r := range e.visit.replies {
		switch rule := e.ruleOf(r.page.Path); {
		case bypasses(rule):
			detail = r.name() + " is never stored"
			continue
		case keysOnLanguage(rule):
			detail = "the route of " + r.name() + " keys on Accept-Language"
			e.needLanguageKeys(r)
			continue
		}
		aspect, pair, err := e.compareLanguages(ctx, r.page)
		switch {
		case err != nil:
			return unchecked(err)
		case aspect == "":
		case e.mixes(pair):
			return fail(`the %s of %s depends on Accept-Language, with no Vary, so one language would be stored for all: give its route "%s"`,
				aspect, r.name(), e.needLanguageKeys(r))
		default:
			detail = r.name() + " differs by language, and says so in Vary or is not stored"
		}
	}
	return pass("%s", detail)
}

func variesByLanguage(r *reply) bool {
	return slices.Contains(httpcache.Vary(r.header), acceptLanguage)
}

func keysOnLanguage(rule settings.Route) bool {
	return slices.ContainsFunc(rule.Headers, func(name string) bool { return strings.EqualFold(name, acceptLanguage) })
}

// mixes reports whether one of two replies for different languages could be served for the other.
func (e *exam) mixes(pair []*reply) bool {
	if !slices.ContainsFunc(pair, variesByLanguage) {
		return slices.ContainsFunc(pair, e.couldStore)
	}
	return slices.ContainsFunc(pair, func(r *reply) bool { return e.stores(r) && !variesByLanguage(r) })
}

// needLanguageKeys asks for a route that keys a page on all that chooses its
// language, and is otherwise like the one that it has. It returns those keys as YAML.
func (e *exam) needLanguageKeys(r *reply) string {
	rule, _ := e.plannedRule(r)
	keys := len(rule.Headers) + len(rule.Cookies)
	if !keysOnLanguage(rule) {
		rule.Headers = with(rule.Headers, acceptLanguage)
	}
	rule.Match, rule.Cookies = literal(r.page.Path), with(rule.Cookies, e.framework.languageCookies...)
	if len(rule.Headers)+len(rule.Cookies) > keys {
		e.needs.addRoute(rule)
	}
	var m mapping
	m.list("headers", rule.Headers)
	m.list("cookies", rule.Cookies)
	return strings.Join(m, ", ")
}

// compareLanguages returns an aspect in which a page depends on Accept-Language,
// if any does, and two replies that show it.
func (e *exam) compareLanguages(ctx context.Context, page *url.URL) (string, []*reply, error) {
	own, others := e.languagesToTry()
	for _, other := range others {
		// In this order, neither a clock nor servers that take turns answer each language alike.
		order := []string{own, other, other, own, other, own, own, other, other, own}
		first, suspects := map[string]*reply{}, slices.Clone(aspects)
		for _, language := range order {
			r, err := e.client.get(ctx, page, http.Header{acceptLanguage: {language}})
			if err != nil {
				return "", nil, err
			}
			first[language] = cmp.Or(first[language], r)
			suspects = slices.DeleteFunc(suspects, func(a aspect) bool {
				return a.of(r) != a.of(first[language]) || len(first) == 2 && a.of(first[own]) == a.of(first[other])
			})
			if len(suspects) == 0 {
				break
			}
		}
		if len(suspects) > 0 {
			return suspects[0].name, []*reply{first[own], first[other]}, nil
		}
	}
	return "", nil, nil
}

// languagesToTry returns the page's own language, and values of Accept-Language that
// ask for any other. Some servers read only the first in a list, so several get that place.
func (e *exam) languagesToTry() (own string, others []string) {
	const firsts = 4
	own, _, _ = strings.Cut(strings.ToLower(e.visit.last().lang), "-")
	if !slices.Contains(languages, own) {
		own = languages[0]
	}
	rest := slices.DeleteFunc(slices.Clone(languages), func(l string) bool { return l == own })
	for i, first := range rest[:firsts] {
		others = append(others, first+","+strings.Join(rest[i+1:], ";q=0.5,")+";q=0.5")
	}
	return own, others
}
