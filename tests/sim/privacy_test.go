package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// The origin copies into each reply all that its request told of a visitor, so
// privacy is checked by searching for that text where it must not be.

// checkNamesNobody checks that a shared request tells the origin of no visitor.
func (w *world) checkNamesNobody(r *render) {
	if r.own {
		return
	}
	w.demand(privacy, r.traces == "", r.path, "%v is shared, and tells of %s", r, r.traces)
	if v := r.actor.visit; v == nil || r.background || r.ruled || v.member() || w.foundPurged(v) {
		w.demand(privacy, r.agent != browser && r.agent != crawler, r.path, "%v has a visitor's headers, and is due only its key", r)
	}
}

// foundPurged reports whether a visitor came to a page that they had to know was
// purged. As anyone can cause that, it must give them no say in the next page.
func (w *world) foundPurged(v *visit) bool {
	r := w.render(renderIn(v.found))
	if r == nil || w.weather == storm || time.Since(r.began) >= v.lifetime+v.stale || w.rowChanged(v) {
		return false
	}
	return slices.ContainsFunc(w.purges, func(pu *purge) bool {
		return !pu.soft && pu.began.After(r.began) && w.binds(pu, v) && !formMisses(pu, r)
	})
}

// checkKept checks text that is on its way to the table, the bucket or the queue.
func (w *world) checkKept(by owner, subject, text string) {
	w.demand(privacy, !tellsOfAVisitor(text) && !strings.Contains(text, newSession), subject, "%v stored %q", by, text)
}

func (w *world) checkKeptItem(by owner, subject string, it fakeaws.Item) {
	var found string
	for _, value := range it {
		if s, ok := value.(*types.AttributeValueMemberS); ok && (tellsOfAVisitor(s.Value) || strings.Contains(s.Value, newSession)) {
			found = max(found, s.Value) // the same in any order
		}
	}
	w.checkKept(by, subject, found)
}

// checkPrivacy checks that a visitor got nothing of another's. R is the render
// that they got, if any.
func (w *world) checkPrivacy(v *visit, r *render) {
	got := v.body
	for _, values := range v.fields {
		got += strings.Join(values, "")
	}
	got = strings.ReplaceAll(strings.ReplaceAll(got, v.who.name, ""), v.who.address, "")
	cutInTheirOwn := v.aborted && r != nil && r.actor == v.actor // which may leave half of their name
	w.demand(privacy, !tellsOfAVisitor(got) || cutInTheirOwn, v.subject, "%s got %q", v.name, v.body)
	if r == nil {
		return
	}
	theirs := r.owner().actor == v.actor
	w.demand(privacy, theirs || !r.own && !r.isPrivate(), v.subject, "%s got %v, which was for %s alone", v.name, r, r.actor.name)
	if cookie := v.fields.Get("Set-Cookie"); cookie != "" {
		w.demand(privacy, theirs, v.subject, "%s got the cookie of %v, which was for %v", v.name, r, r.owner())
		w.demand(privacy, r.own || !v.member(), v.subject, "%s has a session, and got a stranger's from %v", v.name, r)
	}
}
