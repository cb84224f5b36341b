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
}

// Stats reads the store's whole list of records and sums it up.
func (g *Guard) Stats(ctx context.Context) (Stats, error) {
	s, since := Stats{Top: []Record{}}, weekStart(g.now())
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
	}
	if rec.Hits == 0 {
		return
	}
	s.Hits += rec.Hits
	s.SecondsSaved += float64(rec.Hits) * rec.EndedAt.Sub(rec.StartedAt).Seconds()
	s.CostSaved += float64(rec.Hits) * rec.Cost

	rank, _ := slices.BinarySearchFunc(s.Top, rec, func(a, b Record) int {
		return cmp.Or(cmp.Compare(b.Hits, a.Hits), cmp.Compare(a.ID, b.ID))
	})
	s.Top = slices.Insert(s.Top, rank, rec)
	s.Top = s.Top[:min(len(s.Top), 10)]
}
