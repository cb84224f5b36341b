package compat

import (
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

func TestReleasesThatWereStoredStillHold(t *testing.T) {
	opens(t, "testdata/releases", (*site).leaveReleases, (*site).findReleases)
}

// leaveReleases stops in the middle of a rollout from a to b.
func (s *site) leaveReleases() {
	for _, page := range [][2]string{{"", "/unnamed"}, {"a", "/old"}, {"b", "/new"}, {"a", "/late"}} {
		s.release = page[0]
		s.visit(page[1], "MISS")
	}
	_, err := s.Announce(s.t.Context(), isr.Release{ID: "a", IfNew: true}, s) // which leaves a check
	must(s.t, err)
}

func (s *site) findReleases(messages []awstest.Message) {
	t, ctx := s.t, s.t.Context()
	for url, want := range map[string]string{"/unnamed": "STALE", "/old": "STALE", "/new": "HIT", "/late": "STALE"} {
		s.visit(url, want)
	}
	if result, err := s.Announce(ctx, isr.Release{ID: "a", IfNew: true}, s); result.Current != "b" {
		t.Errorf("announcing the past release gives %+v, %v", result, err)
	}
	s.release = "c"
	for _, m := range messages {
		must(t, s.Consume(ctx, isr.Message(m), s))
	}
	if release, err := s.CurrentRelease(ctx, ""); release.Current != "c" {
		t.Errorf("after the check, the release is %+v, %v", release, err)
	}
}
