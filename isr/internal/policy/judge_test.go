package policy

import (
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
)

func TestJudge(t *testing.T) {
	const cc = "Cache-Control: "
	hard, soft := ddbmodel.Mark{Hard: 1}, ddbmodel.Mark{Soft: 1}
	failure := func(text string, n int) ddbmodel.Failure {
		return ddbmodel.Failure{Error: text, Count: n, RetryAt: t0.Add(time.Minute + Backoff(n))}
	}
	for _, tt := range []struct {
		name, reply string
		after       time.Duration
		mark        ddbmodel.Mark
		failure     ddbmodel.Failure // at one minute
		want        Judgement
	}{
		{name: "fresh", reply: lasting, after: 59 * sec, want: Judgement{State: Fresh}},
		{name: "in its window", reply: lasting + ", stale-while-revalidate=9", after: 60 * sec, want: Judgement{State: Stale, Reason: PastLifetime}},
		{name: "soft purge", reply: lasting, mark: soft, want: Judgement{State: Stale, Reason: SoftPurged, Purged: true}},
		{name: "soft purge, must-revalidate", reply: lasting + ", must-revalidate", mark: soft, want: Judgement{State: Missing, Reason: Purged, Purged: true}},
		{name: "a hard purge leaves no cover", reply: cc + "max-age=60, stale-if-error=600", after: 61 * sec, mark: hard, want: Judgement{State: Missing, Reason: Purged, Purged: true}},
		{name: "old body", reply: cc + "max-age=31536000", after: BodyLife / 2, want: Judgement{State: Stale, Reason: OldBody}},
		{name: "past its row", reply: cc + "max-age=60", after: 25 * time.Hour, want: Nothing},

		{name: "stale-if-error", reply: lasting + ", stale-if-error=600", after: 61 * sec, want: Judgement{State: Fallback, Reason: Expired, Cover: CoversFailure}},
		{name: "max-age", reply: cc + "max-age=60", after: 61 * sec, want: Judgement{State: Missing, Reason: Expired, Cover: CoversSilence}},
		{name: "s-maxage forbids that", reply: lasting, after: 61 * sec, want: Judgement{State: Missing, Reason: Expired}},
		{name: "so does must-revalidate", reply: cc + "max-age=60, must-revalidate", after: 61 * sec, want: Judgement{State: Missing, Reason: Expired}},

		{name: "covered for a whole backoff", reply: lasting + ", stale-if-error=600", after: 99 * sec, failure: failure("status 500", 4), want: Judgement{State: Fallback, Reason: Expired, Cover: CoversFailure, Rest: RestOnPage}},
		{name: "just after silence", reply: cc + "max-age=60", after: 64 * sec, failure: failure(NoReply, 1), want: Judgement{State: Missing, Reason: Expired, Cover: CoversSilence, Rest: RestOnPage}},
		{name: "just after an error", reply: cc + "max-age=60", after: 64 * sec, failure: failure("status 500", 1), want: Judgement{State: Missing, Reason: Expired, Cover: CoversSilence, Rest: RestOnOwn}},
		{name: "no backoff holds a visitor long", reply: lasting, after: 70 * sec, failure: failure("status 500", 9), want: Judgement{State: Missing, Reason: Expired}},

		{name: "never fresh", reply: cc + "max-age=0, stale-if-error=600", after: 59 * sec, want: Judgement{State: Fallback, Reason: Expired, Cover: CoversFailure, Rest: RestOnOwn}},
		{name: "never fresh, a minute on", reply: cc + "max-age=0, stale-if-error=600", after: 60 * sec, want: Judgement{State: Fallback, Reason: Expired, Cover: CoversFailure}},
		{name: "came stale", reply: lasting + "\nAge: 120", want: Judgement{State: Missing, Reason: Expired, Rest: RestOnOwn}},

		{name: "marker", reply: cc + "private", after: markerLife - sec, want: Judgement{State: Passed, Reason: "private"}},
		{name: "old marker", reply: cc + "private", after: markerLife, want: Nothing},
		{name: "purged marker", reply: cc + "private", mark: soft, want: Judgement{State: Missing, Reason: Purged, Purged: true}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p := at(t, "/a")
			m := stored(p, 200, tt.reply)
			m.Failure = tt.failure
			if got := row(p, m, tt.mark, tt.after).Judgement; got != tt.want {
				t.Errorf("got %+v, want %+v", got, tt.want)
			}
		})
	}
}

func TestSlowRenderDoesNotSpendAPage(t *testing.T) {
	if Spent(&ddbmodel.Meta{Lifetime: sec, InitialAge: 2 * sec, RenderTime: 2500 * time.Millisecond}) {
		t.Error("all who waited for it would ask the origin themselves")
	}
}
