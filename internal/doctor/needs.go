package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regen/regen/internal/settings"
)

// needs are what a site lacks.
type needs struct {
	values    map[string]string // as YAML, by the setting's key
	publicURL bool              // whose value only the user knows
	routes    []settings.Route
	advice    []string
}

func (n *needs) set(key, value string) { n.values[key] = scalar(value) }

// addRoute keeps the first route that is asked for with each pattern.
func (n *needs) addRoute(r settings.Route) {
	if !slices.ContainsFunc(n.routes, func(has settings.Route) bool { return has.Match == r.Match }) {
		n.routes = append(n.routes, r)
	}
}

func (n *needs) advise(format string, args ...any) {
	n.advice = append(n.advice, fmt.Sprintf(format, args...))
}

// yaml writes the needs as lines to add to the settings that a site has.
func (n *needs) yaml(has *settings.Settings) string {
	var b strings.Builder
	if n.publicURL || n.values["origin_host"] == settings.HostPublic && !has.KnowsPublicHost() && n.values["public_url"] == "" {
		b.WriteString("# public_url: https://www.example.com  # the address that visitors use\n")
	}
	for _, key := range slices.Sorted(maps.Keys(n.values)) {
		fmt.Fprintf(&b, "%s: %s\n", key, n.values[key])
	}
	switch {
	case len(n.routes) == 0:
	case len(has.Routes) == 0:
		b.WriteString("routes:\n")
	default:
		b.WriteString("routes:  # first in your list, in place of any with the same match\n")
	}
	for _, r := range n.routes {
		fmt.Fprintf(&b, "  - %s\n", route(r))
	}
	return b.String()
}

// route writes r on one line.
func route(r settings.Route) string {
	m := mapping{"match: " + scalar(r.Match)}
	m.add(bypasses(r), "cache: false")
	m.add(r.Revalidate > 0, "revalidate: "+duration(r.Revalidate))
	if r.MaxStale != nil {
		m.add(true, "max_stale: "+duration(*r.MaxStale))
	}
	m.add(r.Override, "override: true")
	m.list("query", r.Query)
	m.list("headers", r.Headers)
	m.list("cookies", r.Cookies)
	m.list("tags", r.Tags)
	if i := r.Idempotency; i != nil {
		inner := mapping{"by: " + i.By}
		inner.add(i.Required, "required: true")
		inner.add(i.KeyField != "", "key_field: "+scalar(i.KeyField))
		inner.add(i.AtMostOnce, "at_most_once: true")
		inner.add(i.Lifetime > 0, "lifetime: "+duration(i.Lifetime))
		inner.add(i.Audit, "audit: true")
		inner.add(i.Shared, "shared: true")
		inner.list("headers", i.Headers)
		inner.list("cookies", i.Cookies)
		m.add(true, "idempotency: "+inner.String())
	}
	return m.String()
}

// A mapping is the entries of one in YAML's flow style.
type mapping []string

func (m mapping) String() string { return "{" + strings.Join(m, ", ") + "}" }

func (m *mapping) add(wanted bool, entry string) {
	if wanted {
		*m = append(*m, entry)
	}
}

func (m *mapping) list(key string, values []string) {
	m.add(values != nil, key+": "+sequence(values))
}

func sequence(values []string) string {
	items := make([]string, len(values))
	for i, value := range values {
		items[i] = scalar(value)
	}
	return "[" + strings.Join(items, ", ") + "]"
}

var bare = re(`^[\w/]([\w/.*-]|:[\w/])*$`)

// scalar writes text so that YAML reads it as that text. Go's escapes are YAML's too.
func scalar(text string) string {
	if bare.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.QuoteToASCII(text)
}

var (
	special    = re(`[\\*\[\]{}:]`)
	unwritable = re(`[\pC?%\x{FFFD}]`)
)

// literal returns the pattern that matches path, and no other unless it has a character that
// no pattern may hold. With its braces escaped, it names no ${VARIABLE} either.
func literal(path string) string {
	return unwritable.ReplaceAllString(special.ReplaceAllString(path, `\$0`), "[^/]")
}

// duration writes d without its zero units, as in 5m.
func duration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
