package policy

import (
	"maps"
	"net/http"
	"slices"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

// said returns the headers that a reply says it varies on.
func said(reply http.Header) []string {
	vary := httpcache.Vary(reply)
	if slices.Contains(vary, "Rsc") {
		// Next.js checks _rsc against this header too, and does not always say so.
		vary = append(vary, "Next-Url")
	}
	return vary
}

// varies adds those that led to its page.
func varies(p route.Page, reply http.Header) []string {
	return route.Distinct(slices.AppendSeq(said(reply), maps.Keys(route.VariantHeader(p.Key.Variant))))
}

// Suits reports whether the reply to a shared request, which had the headers in
// asked, is the same for a visitor.
func Suits(p route.Page, reply, asked, visitor http.Header) bool {
	theirs, ok := p.Rule.Variant(said(reply), visitor)
	ours, _ := p.Rule.Variant(said(reply), asked)
	return ok && theirs == ours
}

// Unnamed returns those of a request's headers that its reply does not vary on.
func Unnamed(request, reply http.Header) []string {
	vary := said(reply)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(request)), func(name string) bool { return slices.Contains(vary, name) })
}

// Forgotten returns the headers that a row should stop varying on, given a reply as of
// a purge number and what was [Unnamed] in it. A row that named a header itself is
// believed until there has been a purge, as its variants need not repeat it.
func Forgotten(parent *ddbmodel.Meta, rule *route.Rule, unnamed []string, asOf int64) (forget []string) {
	for _, name := range unnamed {
		keyed := slices.Contains(rule.Headers, name) || name == "Cookie" && len(rule.Cookies) > 0
		if !keyed && slices.Contains(parent.Vary, name) && route.VariantHeader(parent.Key.Variant)[name] == nil &&
			(asOf > parent.AsOf || !slices.Contains(said(parent.Header), name)) {
			forget = append(forget, name)
		}
	}
	return forget
}
