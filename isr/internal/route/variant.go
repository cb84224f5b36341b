package route

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// Variant returns those of a request's headers that select a page which varies
// on vary, as a query string: "" for most requests. It reports false if no
// variant can stand for the request.
func (r *Rule) Variant(vary []string, h http.Header) (variant string, ok bool) {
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
			case !present, name == "Cookie" && (len(r.Cookies) > 0 || !r.hasOtherCookies(h)):
			case !slices.Contains(r.Headers, name) && r.Identity.Certain(name):
				return "", false // a page for each visitor is no cache, and its key would hold their secret
			default:
				add(name, value)
			}
		}
	}
	if len(r.Cookies) > 0 {
		var keyed []string
		for name, pair := range identity.Cookies(h) {
			if identity.Listed(r.Cookies, name) {
				keyed = append(keyed, pair)
			}
		}
		if keyed != nil {
			add("Cookie", strings.Join(keyed, "; "))
		}
	}
	variant = values.Encode()
	return variant, len(variant) <= MaxURL
}

// hasOtherCookies reports whether a request has a cookie that counts and is in no key.
func (r *Rule) hasOtherCookies(h http.Header) bool {
	for name, pair := range identity.Cookies(h) {
		if r.Identity.Counts(name, pair) && !identity.Listed(r.Cookies, name) {
			return true
		}
	}
	return false
}

// KeysOn reports whether all of a variant would be in a key under this rule. A
// render that saw more, such as a cookie, would be stored for those without it.
func (r *Rule) KeysOn(variant string) bool {
	h := VariantHeader(variant)
	again, ok := r.Variant(slices.Collect(maps.Keys(h)), h)
	return ok && again == variant
}

// Identifies reports whether a request says more of who is asking than p's key does.
func (p Page) Identifies(h http.Header) bool {
	keyed := VariantHeader(p.Key.Variant)
	for name := range h {
		if name != "Cookie" && keyed[name] == nil && p.Rule.Identity.Catches(name) {
			return true
		}
	}
	return p.Rule.hasOtherCookies(h)
}

// AddVary makes a reply name all that the rule and vary key on, as caches in front
// must keep apart all that regen does.
func (r *Rule) AddVary(reply http.Header, vary []string) {
	keyed, said := slices.Concat(r.Headers, vary), httpcache.Vary(reply)
	if len(r.Cookies) > 0 {
		keyed = append(keyed, "Cookie")
	}
	if keyed = slices.DeleteFunc(Distinct(keyed), func(name string) bool { return slices.Contains(said, name) }); len(keyed) > 0 {
		reply["Vary"] = slices.Concat(reply["Vary"], []string{strings.Join(keyed, ", ")})
	}
}

// VariantHeader turns a variant back into the request headers that select it.
func VariantHeader(variant string) http.Header {
	values, _ := url.ParseQuery(variant) // it keeps what it can read
	return http.Header(values)
}

// ValidVariant reports whether text that came from elsewhere can be sent as headers.
func ValidVariant(variant string) bool {
	for name, values := range VariantHeader(variant) {
		if len(values) != 1 || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(values[0]) {
			return false
		}
	}
	return len(variant) <= MaxURL
}
