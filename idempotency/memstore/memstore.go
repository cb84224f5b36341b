// Package memstore keeps idempotency records in the memory of one process.
package memstore

import (
	"bytes"
	"container/list"
	"context"
	"fmt"
	"iter"
	"maps"
	"sync"
	"time"

	"github.com/regen/regen/idempotency"
)

const (
	defaultMaxEntries = 10_000
	sweepInterval     = 5 * time.Minute
)

// Store is an [idempotency.Store] of bounded size. When it is full, the record
// that finished first makes room, even one that was to be kept; a claim never does.
// Every five minutes, the next claim sweeps out what has expired, so there is
// nothing to stop or close.
//
// The zero Store is ready to use.
type Store struct {
	// MaxEntries is the most records to hold; 0 means 10,000. Set it before use.
	MaxEntries int

	mu        sync.Mutex
	entries   map[string]entry
	finished  list.List // of IDs, oldest first
	nextSweep time.Time
}

type entry struct {
	rec   idempotency.Record
	place *list.Element // in finished; nil while running
}

// New returns an empty store.
func New() *Store { return new(Store) }

// Claim implements [idempotency.Store]. It fails if the store is full of claims.
func (s *Store) Claim(_ context.Context, claim idempotency.Record) (idempotency.Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !claim.StartedAt.Before(s.nextSweep) {
		s.sweep(claim.StartedAt)
	}

	e := s.entries[claim.ID]
	next, changed := e.rec.Meet(claim)
	if !changed {
		return clone(next), nil
	}
	if next.State == idempotency.Running {
		s.remove(claim.ID)
		if err := s.makeRoom(claim.StartedAt); err != nil {
			return idempotency.Record{}, err
		}
		e = entry{}
	}
	s.entries[claim.ID] = entry{next, e.place}
	return clone(next), nil
}

// Extend implements [idempotency.Store].
func (s *Store) Extend(_ context.Context, id, runID string, deadline time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entries[id]
	if e.rec.RunID != runID || e.rec.State != idempotency.Running {
		return idempotency.ErrClaimLost
	}
	if deadline.After(e.rec.Deadline) {
		e.rec.Deadline = deadline
		s.entries[id] = e
	}
	return nil
}

// Finish implements [idempotency.Store].
func (s *Store) Finish(_ context.Context, rec idempotency.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e, ok := s.entries[rec.ID]; {
	case !ok || e.rec.RunID != rec.RunID:
		return idempotency.ErrClaimLost
	case e.rec.State == idempotency.Running:
		s.entries[rec.ID] = entry{clone(rec), s.finished.PushBack(rec.ID)}
	}
	return nil
}

// Get implements [idempotency.Store].
func (s *Store) Get(_ context.Context, id string) (idempotency.Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, ok := s.entries[id]
	if !ok {
		return idempotency.Record{}, idempotency.ErrNotFound
	}
	return clone(e.rec), nil
}

// Delete implements [idempotency.Store].
func (s *Store) Delete(_ context.Context, id, runID string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.entries[id].rec.RunID == runID {
		s.remove(id)
	}
	return nil
}

// List implements [idempotency.Store].
func (s *Store) List(context.Context) iter.Seq2[idempotency.Record, error] {
	return func(yield func(idempotency.Record, error) bool) {
		s.mu.Lock()
		snapshot := maps.Clone(s.entries)
		s.mu.Unlock()
		for _, e := range snapshot {
			e.rec.Result, e.rec.Input = nil, nil
			if !yield(clone(e.rec), nil) {
				return
			}
		}
	}
}

func (s *Store) makeRoom(now time.Time) error {
	if s.entries == nil {
		s.entries = map[string]entry{}
	}
	limit := s.MaxEntries
	if limit <= 0 {
		limit = defaultMaxEntries
	}
	if len(s.entries) < limit {
		return nil
	}
	if oldest := s.finished.Front(); oldest != nil {
		id, _ := oldest.Value.(string)
		s.remove(id)
	} else if s.sweep(now); len(s.entries) >= limit {
		return fmt.Errorf("memstore: all %d entries are running work: raise MaxEntries", limit)
	}
	return nil
}

func (s *Store) sweep(now time.Time) {
	s.nextSweep = now.Add(sweepInterval)
	for id, e := range s.entries {
		if e.rec.Expired(now) {
			s.remove(id)
		}
	}
}

func (s *Store) remove(id string) {
	if place := s.entries[id].place; place != nil {
		s.finished.Remove(place)
	}
	delete(s.entries, id)
}

// clone copies rec, so that the store and its callers share no memory.
func clone(rec idempotency.Record) idempotency.Record {
	rec.Result, rec.Input, rec.DailyHits = bytes.Clone(rec.Result), bytes.Clone(rec.Input), maps.Clone(rec.DailyHits)
	rec.Labels = maps.Clone(rec.Labels)
	return rec
}
