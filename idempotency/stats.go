package idempotency

import (
	"cmp"
	"context"
	"slices"
)

// Stats describes the records in a store. One that has expired or was deleted
// takes its share of every figure with it.
type Stats struct {
	Entries   int   `json:"entries"`
	Running   int   `json:"running"`
	Completed int   `json:"completed"`
	Failed    int   `json:"failed"`
	Unknown   int   `json:"unknown"`
	Bytes     int64 `json:"bytes"` // the sum of each record's Size
	Hits      int64 `json:"hits"`

	// WeekHits and WeekRuns count replays and runs over seven UTC dates, today's
	// included. HitRate is the replays' share of both, from 0 to 1.
	WeekHits int64   `json:"hits_7d"`
	WeekRuns int64   `json:"runs_7d"`
	HitRate  float64 `json:"hit_rate_7d"`

	// Each replay saves the time and the cost of the original run.
	SecondsSaved float64 `json:"seconds_saved"`
	CostSaved    float64 `json:"cost_saved"`

	// Top holds the ten most replayed records, the most replayed first.
	Top []Record `json:"top"`

	// Unsettled holds up to 100 records that wait for [Guard.Settle], oldest first.
	Unsettled []Record `json:"unsettled"`

	Lifetimes Lifetimes `json:"lifetimes"`
}

// Lifetimes says how long outcomes are replayed.
type Lifetimes struct {
	// The guard's own settings, which a call may overrule.
	SuccessSeconds float64 `json:"success_seconds"`
	FailureSeconds float64 `json:"failure_seconds"`
	KeepReplayed   bool    `json:"keep_replayed"`

	// Stored counts the outcomes by the lifetime that each has, such as "168h0m0s",
	// or "kept" for one that does not expire.
	Stored map[string]int `json:"stored"`
}

// Stats reads the store's whole list of records and sums it up.
func (g *Guard) Stats(ctx context.Context) (Stats, error) {
	s := Stats{Top: []Record{}, Unsettled: []Record{}, Lifetimes: Lifetimes{
		SuccessSeconds: g.successTTL.Seconds(), FailureSeconds: g.failureTTL.Seconds(), KeepReplayed: g.keepReplayed,
		Stored: map[string]int{},
	}}
	since := weekStart(g.now())
	for rec, err := range g.List(ctx) {
		if err != nil {
			return Stats{}, err
		}
		s.add(rec)
		if !rec.StartedAt.Before(since) {
			s.WeekRuns++
		}
		for day, hits := range rec.DailyHits {
			if day >= date(since) {
				s.WeekHits += hits
			}
		}
	}
	if s.WeekHits > 0 {
		s.HitRate = float64(s.WeekHits) / float64(s.WeekHits+s.WeekRuns)
	}
	return s, nil
}

// add counts rec in the figures that don't depend on the date.
func (s *Stats) add(rec Record) {
	s.Entries++
	s.Bytes += rec.Size
	switch rec.State {
	case Running:
		s.Running++
	case Completed:
		s.Completed++
	case Failed:
		s.Failed++
	case Unknown:
		s.Unknown++
		s.Unsettled = ranked(s.Unsettled, 100, rec, func(a, b Record) int { return a.StartedAt.Compare(b.StartedAt) })
	}
	if rec.finished() {
		s.Lifetimes.Stored[lifetime(rec)]++
	}
	if rec.Hits == 0 {
		return
	}
	s.Hits += rec.Hits
	s.SecondsSaved += float64(rec.Hits) * rec.EndedAt.Sub(rec.StartedAt).Seconds()
	s.CostSaved += float64(rec.Hits) * rec.Cost
	s.Top = ranked(s.Top, 10, rec, func(a, b Record) int { return cmp.Compare(b.Hits, a.Hits) })
}

func lifetime(rec Record) string {
	if rec.ExpiresAt.IsZero() {
		return "kept"
	}
	return rec.ExpiresAt.Sub(rec.EndedAt).String()
}

// ranked puts rec in its place in list, and returns the first n.
func ranked(list []Record, n int, rec Record, order func(a, b Record) int) []Record {
	rank, _ := slices.BinarySearchFunc(list, rec, func(a, b Record) int {
		return cmp.Or(order(a, b), cmp.Compare(a.ID, b.ID))
	})
	list = slices.Insert(list, rank, rec)
	return list[:min(len(list), n)]
}
