package policy

import (
	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/route"
)

// A Change is what an unsafe request is taken to have changed.
type Change int

// The changes.
const (
	ChangesNothing Change = iota
	ChangesQuery          // the page at its own URL, and its variants
	ChangesPath           // and the rest of its path
)

// Changes says what an unsafe request for p has changed. Submits tells a form or a
// server action from a script that polls.
func Changes(p route.Page, submits bool) Change {
	switch {
	case p.Rule.Bypass, p.Rule.Declares():
		return ChangesNothing
	case p.Key.Query != "" && !submits && !p.IsData():
		return ChangesQuery
	}
	return ChangesPath
}

// Live reports whether a purge of a row's path could take a page that may yet be served.
func Live(r Row) bool {
	leadsToVariants := r.Meta != nil && r.Meta.Kind != ddbmodel.KindPass && len(r.Meta.Vary) > 0 && !r.Purged
	return r.Servable() || r.Cover != CoversNothing || leadsToVariants
}
