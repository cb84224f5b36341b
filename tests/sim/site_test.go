package sim

import (
	"net/url"
	"slices"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr"
)

// A pageKind is one way in which an origin treats a path.
type pageKind struct {
	path            string
	status          int // if it is not 200
	cacheControl    string
	lifetime, stale time.Duration // what that, or a rule, comes to; no lifetime if it is never stored

	private    habit
	translated habit // by Accept-Language, which Vary then names unless the rule does
	ruled      bool
	validators bool
	setsCookie bool
	forMembers bool // it varies on Cookie
	refuses    unwelcome
	assetOf    string // the one build that has it
}

// A habit says in which of its versions a page does something.
type habit int

const (
	never habit = iota
	atTimes
	always
)

func (h habit) in(version int) bool { return h == always || h == atTimes && version%4 >= 2 }

// unwelcome is who gets a 403, which has the page's usual Cache-Control.
type unwelcome int

const (
	crawlers       unwelcome = iota + 1
	otherAddresses           // than those of visitors
)

var rules = []isr.Rule{
	{Match: "/blog/**", Revalidate: 3 * time.Second},
	{Match: "/list/**", Revalidate: time.Minute, Query: []string{keptParameter}, Headers: []string{"Accept-Language"}},
}

const (
	brief   = "s-maxage=4, stale-while-revalidate=600"
	lasting = "s-maxage=3600, stale-while-revalidate=86400"
)

var pageKinds = []pageKind{
	{path: "/news", cacheControl: "s-maxage=2, stale-while-revalidate=600", lifetime: 2 * time.Second, stale: 10 * time.Minute, validators: true},
	{path: "/blog/a", ruled: true, lifetime: 3 * time.Second, stale: 7 * day, setsCookie: true},
	{path: "/list/a", ruled: true, lifetime: time.Minute, stale: 7 * day, translated: always},
	{path: "/docs/a", cacheControl: lasting, lifetime: time.Hour, stale: day},
	{path: "/docs/b", cacheControl: "s-maxage=31536000", lifetime: 15 * day, validators: true}, // until its body is old
	{path: "/shop", cacheControl: "public, " + brief, lifetime: 4 * time.Second, stale: 10 * time.Minute, setsCookie: true},
	{path: "/price", cacheControl: "s-maxage=3, stale-if-error=600", lifetime: 3 * time.Second},
	{path: "/hello", cacheControl: brief, lifetime: 4 * time.Second, stale: 10 * time.Minute, translated: always, validators: true},
	{path: "/about", cacheControl: brief, lifetime: 4 * time.Second, stale: 10 * time.Minute, translated: atTimes},
	{path: "/forum", cacheControl: brief, lifetime: 4 * time.Second, stale: 10 * time.Minute, forMembers: true},
	{path: "/wiki", cacheControl: "s-maxage=3", lifetime: 3 * time.Second, refuses: crawlers},
	{path: "/draft", cacheControl: brief, lifetime: 4 * time.Second, stale: 10 * time.Minute, private: atTimes},
	{path: "/offer", cacheControl: "s-maxage=2", lifetime: 2 * time.Second, private: atTimes, validators: true},
	{path: "/status", cacheControl: brief, refuses: otherAddresses},
	{path: "/account", private: always, setsCookie: true},
}

// keptParameter is the one parameter that changes a page.
const keptParameter = "page"

// The first of each is the plain page's.
var (
	queries   = []string{"", keptParameter + "=2", keptParameter + "=3", keptParameter + "=4"}
	languages = []string{"", "de", "fr"}
)

// A page is a path of the origin.
type page struct {
	pageKind
	version int
}

func (pg *page) tag() string { return "tag" + pg.path }

// steady reports whether every stranger's reply may be stored.
func (pg *page) steady() bool {
	return pg.private == never && pg.refuses == 0 && pg.assetOf == "" && pg.lifetime > 0
}

// A variant is a page with one query, in one language.
type variant struct {
	*page
	query, language string
}

func (v variant) url() string {
	if v.query == "" {
		return v.path
	}
	return v.path + "?" + v.query
}

// partition returns the key of the variant's items in the table.
func (v variant) partition() string {
	key := ddbmodel.PageKey{Path: v.path, Query: v.query}
	if v.language != "" {
		key.Variant = url.Values{"Accept-Language": {v.language}}.Encode()
	}
	return string(key.Partition())
}

// untranslated returns the variant that holds the page's Vary.
func (v variant) untranslated() variant { return variant{v.page, v.query, ""} }

// addPage gives the origin a page.
func (w *world) addPage(kind pageKind) *page {
	pg := &page{pageKind: kind, version: 1}
	w.site = append(w.site, pg)
	w.expect(variant{page: pg})
	return pg
}

// expect notes a variant that has been asked for, so that its items are known.
func (w *world) expect(v variant) {
	w.variants[v.partition()] = v
	w.variants[v.untranslated().partition()] = v.untranslated()
}

func (w *world) pageAt(path string) *page {
	pages := w.everything()
	return pages[slices.IndexFunc(pages, func(pg *page) bool { return pg.path == path })]
}

// edit changes a page. It is for the caller to tell regen, or not.
func (w *world) edit(pg *page) {
	pg.version++
	w.logf(pg.path, "%s becomes version %d", pg.path, pg.version)
}
