package route

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// Spec is an isr.Rule.
type Spec struct {
	Match                         string
	Bypass                        bool
	Revalidate, MaxStale          time.Duration
	Override                      bool
	Query, Headers, Cookies, Tags []string
}

// Rule is a [Spec] that has been checked.
type Rule struct {
	Spec
	Policy   httpcache.Policy
	Version  string // changes when the rule does
	Identity *identity.Net
}

var (
	// clickIDs are new for each click, so no key has them unless its rule's Query does.
	clickIDs = []string{
		"gclid", "gbraid", "wbraid", "dclid", "srsltid", "_ga", "_gl",
		"fbclid", "igshid", "msclkid", "ttclid", "twclid", "yclid", "li_fat_id", "mc_eid", "_hsenc", "mkt_tok",
	}
	// campaigns are left out too, where a rule declares.
	campaigns = []string{"utm_*", "gclsrc", "gad_source", "gad_campaignid", "mc_cid", "_hsmi"}
)

func tracks(name string) bool {
	return slices.Contains(clickIDs, name) || identity.Listed(campaigns, name)
}

func (s Spec) check() error {
	switch {
	case !strings.HasPrefix(s.Match, "/") || !doublestar.ValidatePattern(s.Match):
		return errors.New(`its Match is not a path pattern such as "/blog/**"`)
	case s.Revalidate < 0:
		return errors.New("its Revalidate is negative")
	case s.Override && s.Revalidate == 0:
		return errors.New("its Override needs Revalidate, to say how long a page is fresh")
	}
	for _, name := range s.Headers {
		if !httpguts.ValidHeaderFieldName(name) || slices.Contains([]string{"Accept-Encoding", "Authorization", "Cookie", "Host"}, http.CanonicalHeaderKey(name)) {
			return fmt.Errorf("the header %q cannot be in a key", name)
		}
	}
	for _, tag := range s.Tags {
		if err := checkTag(tag); err != nil {
			return err
		}
	}
	return nil
}

func newRule(s Spec, net *identity.Net) *Rule {
	s.Headers = slices.Clone(s.Headers)
	for i, name := range s.Headers {
		s.Headers[i] = http.CanonicalHeaderKey(name)
	}
	policy := httpcache.Policy{Revalidate: s.Revalidate, Override: s.Override, MaxStale: max(cmp.Or(s.MaxStale, 7*24*time.Hour), 0)}
	inputs := fmt.Sprintf("%d %d %t %t %q %q %q %q", policy.Revalidate, policy.MaxStale, policy.Override, s.Query == nil, s.Query, s.Headers, s.Cookies, s.Tags)
	return &Rule{Spec: s, Policy: policy, Version: ddbmodel.Hash(inputs)[:12], Identity: net}
}

// Declares reports whether the rule, not the origin, says how long pages live.
func (r *Rule) Declares() bool { return r.Revalidate > 0 }

// query returns the part of a query that is in the key.
func (r *Rule) query(query string) string {
	switch {
	case query == "":
		return ""
	case r.Query != nil:
		return selectQuery(query, func(name string) bool { return name == "_rsc" || identity.Listed(r.Query, name) })
	case r.Declares():
		return selectQuery(query, func(name string) bool { return !tracks(name) })
	}
	return without(query, func(param string) bool {
		name, _, _ := strings.Cut(param, "=")
		return slices.Contains(clickIDs, name)
	})
}
