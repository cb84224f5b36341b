package isr

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// rule is a [Rule] that has been checked.
type rule struct {
	Rule
	policy  httpcache.Policy
	version string // changes when the rule does
}

// trackingParameters are left out of the key under a rule that has no Query.
var trackingParameters = []string{
	"utm_*", "gclid", "gclsrc", "gad_source", "gad_campaignid", "gbraid", "wbraid", "dclid", "srsltid", "_ga", "_gl",
	"fbclid", "igshid", "msclkid", "ttclid", "twclid", "yclid", "li_fat_id", "mc_cid", "mc_eid", "_hsenc", "_hsmi", "mkt_tok",
}

func newRule(r Rule) (*rule, error) {
	switch {
	case !strings.HasPrefix(r.Match, "/") || !doublestar.ValidatePattern(r.Match):
		return nil, errors.New(`its Match is not a path pattern such as "/blog/**"`)
	case r.Revalidate < 0:
		return nil, errors.New("its Revalidate is negative")
	case r.Override && r.Revalidate == 0:
		return nil, errors.New("its Override needs Revalidate, to say how long a page is fresh")
	}
	r.Headers = slices.Clone(r.Headers)
	for i, name := range r.Headers {
		r.Headers[i] = http.CanonicalHeaderKey(name)
		if !httpguts.ValidHeaderFieldName(name) || slices.Contains([]string{"Accept-Encoding", "Authorization", "Cookie", "Host"}, r.Headers[i]) {
			return nil, fmt.Errorf("the header %q cannot be in a key", name)
		}
	}
	for _, tag := range r.Tags {
		if err := checkTag(tag); err != nil {
			return nil, err
		}
	}
	policy := httpcache.Policy{Revalidate: r.Revalidate, Override: r.Override, MaxStale: max(cmp.Or(r.MaxStale, 7*24*time.Hour), 0)}
	inputs := fmt.Sprintf("%d %d %t %t %q %q %q %q", policy.Revalidate, policy.MaxStale, policy.Override, r.Query == nil, r.Query, r.Headers, r.Cookies, r.Tags)
	return &rule{Rule: r, policy: policy, version: ddbmodel.Hash(inputs)[:12]}, nil
}

// declares reports whether the rule, not the origin, says how long pages live.
func (r *rule) declares() bool { return r.Revalidate > 0 }

// query returns the part of a query that is in the key.
func (r *rule) query(query string) string {
	switch {
	case query == "":
		return ""
	case r.Query != nil:
		return selectQuery(query, func(name string) bool { return name == "_rsc" || listed(r.Query, name) })
	case r.declares():
		return selectQuery(query, func(name string) bool { return !listed(trackingParameters, name) })
	}
	return query
}

// variant returns those of a request's headers that select a page which varies
// on vary, as a query string: "" for most requests. It reports false if no
// variant can stand for the request.
func (r *rule) variant(vary []string, h http.Header) (variant string, ok bool) {
	var values url.Values
	add := func(name, value string) {
		if values == nil {
			values = url.Values{}
		}
		values.Set(name, value)
	}
	for _, names := range [...][]string{r.Headers, vary} {
		for _, name := range names {
			switch value, present := httpcache.VariedValue(h, name); {
			case !present, name == "Cookie" && len(r.Cookies) > 0:
			case identity.Header(name) && !slices.Contains(r.Headers, name):
				return "", false // a page for each visitor is no cache, and its key would hold their secret
			default:
				add(name, value)
			}
		}
	}
	if len(r.Cookies) > 0 {
		var keyed []string
		for name, pair := range identity.Cookies(h) {
			if listed(r.Cookies, name) {
				keyed = append(keyed, pair)
			}
		}
		if keyed != nil {
			add("Cookie", strings.Join(keyed, "; "))
		}
	}
	variant = values.Encode()
	return variant, len(variant) <= maxURL
}

// keysOn reports whether all of a variant would be in a key under this rule. A
// render that saw more, such as a cookie, would be stored for those without it.
func (r *rule) keysOn(variant string) bool {
	h := variantHeader(variant)
	again, ok := r.variant(slices.Collect(maps.Keys(h)), h)
	return ok && again == variant
}

// variantHeader turns a variant back into the request headers that select it.
func variantHeader(variant string) http.Header {
	values, _ := url.ParseQuery(variant) // it keeps what it can read
	return http.Header(values)
}

// listed reports whether name is in names, where a final * makes a prefix.
func listed(names []string, name string) bool {
	for _, want := range names {
		if prefix, ok := strings.CutSuffix(want, "*"); want == name || ok && strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}
