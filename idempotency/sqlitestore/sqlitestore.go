// Package sqlitestore keeps idempotency records in a SQLite file, which any
// number of processes on one machine may share. It needs no cgo.
package sqlitestore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/stored"
)

// Results have a table of their own, so that counting a hit does not rewrite one.
const schema = `
CREATE TABLE IF NOT EXISTS idempotency_records (
	id         TEXT PRIMARY KEY,
	expires_ms INTEGER,
	record     TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS idempotency_expiry ON idempotency_records (expires_ms);
CREATE TABLE IF NOT EXISTS idempotency_results (
	id     TEXT PRIMARY KEY REFERENCES idempotency_records ON DELETE CASCADE,
	result BLOB,
	input  BLOB
);`

const (
	busyTimeout   = 5 * time.Second
	sweepInterval = 5 * time.Minute
	sweepLimit    = 1000 // records that one claim may have to delete
	pageSize      = 200
)

// Store is an [idempotency.Store] in a SQLite file. Every five minutes, the next
// claims delete what has expired.
type Store struct {
	// An outcome waits for the disk. Claims and hits don't: a power cut that
	// loses a claim has also ended its run. A claim that never expires does, since
	// it is there to outlast its run.
	durable, quick *sql.DB

	nextSweep atomic.Int64 // epoch milliseconds
}

// Open opens the store in a file on a local disk. If the file is missing it is
// created, readable by its owner alone.
func Open(ctx context.Context, path string) (*Store, error) {
	if path == ":memory:" {
		return nil, errors.New("sqlitestore: give the path of a file, or use memstore")
	}
	// Never open a file that exists: closing it would drop SQLite's locks on it.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return nil, fmt.Errorf("sqlitestore: %w", err)
	}

	s := new(Store)
	if s.durable, err = connect(ctx, path, "FULL"); err != nil {
		return nil, err
	}
	if s.quick, err = connect(ctx, path, "NORMAL"); err != nil {
		return nil, errors.Join(err, s.durable.Close())
	}
	return s, nil
}

func connect(ctx context.Context, path, synchronous string) (*sql.DB, error) {
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {
			fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()),
			"journal_mode(WAL)", "foreign_keys(ON)", "synchronous(" + synchronous + ")",
		},
	}
	db, err := sql.Open("sqlite", "file:"+url.PathEscape(path)+"?"+options.Encode())
	if err != nil {
		return nil, fmt.Errorf("sqlitestore: %s: %w", path, err)
	}
	db.SetMaxOpenConns(1) // goroutines queue fairly here, where SQLite would make them poll

	// SQLite does not wait its turn when two processes switch a new file to WAL.
	for giveUp := time.Now().Add(busyTimeout); ; time.Sleep(10 * time.Millisecond) {
		if _, err = db.ExecContext(ctx, schema); err == nil {
			return db, nil
		}
		if e, ok := errors.AsType[*sqlite.Error](err); !ok || e.Code()&0xff != sqlite3.SQLITE_BUSY || time.Now().After(giveUp) {
			return nil, errors.Join(fmt.Errorf("sqlitestore: %s: %w", path, err), db.Close())
		}
	}
}

// Close closes the file.
func (s *Store) Close() error { return errors.Join(s.quick.Close(), s.durable.Close()) }

// Claim implements [idempotency.Store].
func (s *Store) Claim(ctx context.Context, claim idempotency.Record) (next idempotency.Record, err error) {
	if err := s.sweep(ctx, claim.StartedAt); err != nil {
		return next, err
	}
	db := s.quick
	if claim.ExpiresAt.IsZero() {
		db = s.durable
	}
	err = change(ctx, db, claim.ID, func(tx *sql.Tx, old idempotency.Record) error {
		var changed bool
		if next, changed = old.Meet(claim); !changed {
			return nil
		}
		if next.RunID == old.RunID {
			return write(ctx, tx, next)
		}
		if err := remove(ctx, tx, claim.ID); err != nil {
			return err
		}
		return writeWhole(ctx, tx, next)
	})
	return next, err
}

// Extend implements [idempotency.Store].
func (s *Store) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	return change(ctx, s.quick, id, func(tx *sql.Tx, rec idempotency.Record) error {
		if rec.RunID != runID || rec.State != idempotency.Running {
			return idempotency.ErrClaimLost
		}
		if !deadline.After(rec.Deadline) {
			return nil
		}
		rec.Deadline = deadline
		return write(ctx, tx, rec)
	})
}

// Finish implements [idempotency.Store].
func (s *Store) Finish(ctx context.Context, rec idempotency.Record) error {
	return change(ctx, s.durable, rec.ID, func(tx *sql.Tx, old idempotency.Record) error {
		if old.RunID != rec.RunID {
			return idempotency.ErrClaimLost
		}
		if old.State != idempotency.Running {
			return nil
		}
		return writeWhole(ctx, tx, rec)
	})
}

// Get implements [idempotency.Store].
func (s *Store) Get(ctx context.Context, id string) (idempotency.Record, error) {
	return read(s.quick.QueryRowContext(ctx, selectWhole, id))
}

// Delete implements [idempotency.Store].
func (s *Store) Delete(ctx context.Context, id, runID string) error {
	_, err := s.durable.ExecContext(ctx, `DELETE FROM idempotency_records WHERE id = ? AND record ->> 'run_id' = ?`, id, runID)
	return err
}

// List implements [idempotency.Store].
func (s *Store) List(ctx context.Context) iter.Seq2[idempotency.Record, error] {
	return func(yield func(idempotency.Record, error) bool) {
		for last := ""; ; {
			page, err := s.page(ctx, last)
			if err != nil {
				yield(idempotency.Record{}, err)
				return
			}
			for _, rec := range page {
				if !yield(rec, nil) {
					return
				}
			}
			if len(page) < pageSize {
				return
			}
			last = page[pageSize-1].ID
		}
	}
}

// page reads the records that follow an ID, and leaves the connection free.
func (s *Store) page(ctx context.Context, after string) (page []idempotency.Record, err error) {
	rows, err := s.quick.QueryContext(ctx, `SELECT record, NULL, NULL FROM idempotency_records WHERE id > ? ORDER BY id LIMIT ?`, after, pageSize)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	for rows.Next() {
		rec, err := read(rows)
		if err != nil {
			return nil, err
		}
		page = append(page, rec)
	}
	return page, rows.Err()
}

func (s *Store) sweep(ctx context.Context, now time.Time) error {
	if now.UnixMilli() < s.nextSweep.Load() {
		return nil
	}
	res, err := s.quick.ExecContext(ctx, `DELETE FROM idempotency_records WHERE id IN
		(SELECT id FROM idempotency_records WHERE expires_ms <= ? LIMIT ?)`, now.UnixMilli(), sweepLimit)
	if err != nil {
		return err
	}
	deleted, err := res.RowsAffected()
	if deleted < sweepLimit {
		s.nextSweep.Store(now.Add(sweepInterval).UnixMilli())
	}
	return err
}

// change calls f with the record of an ID, or the zero Record, while it holds the
// file's write lock.
func change(ctx context.Context, db *sql.DB, id string, f func(*sql.Tx, idempotency.Record) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after Commit
	rec, err := read(tx.QueryRowContext(ctx, selectWhole, id))
	if err != nil && !errors.Is(err, idempotency.ErrNotFound) {
		return err
	}
	if err := f(tx, rec); err != nil {
		return err
	}
	return tx.Commit()
}

const selectWhole = `SELECT record, result, input FROM idempotency_records LEFT JOIN idempotency_results USING (id) WHERE id = ?`

func read(row interface{ Scan(...any) error }) (idempotency.Record, error) {
	var text string
	var result, input []byte
	if err := row.Scan(&text, &result, &input); errors.Is(err, sql.ErrNoRows) {
		return idempotency.Record{}, idempotency.ErrNotFound
	} else if err != nil {
		return idempotency.Record{}, err
	}
	rec, err := stored.Decode(text)
	rec.Result, rec.Input = result, input
	return rec, err
}

func write(ctx context.Context, tx *sql.Tx, rec idempotency.Record) error {
	text, err := stored.Encode(rec)
	if err != nil {
		return err
	}
	expires := sql.NullInt64{Int64: rec.ExpiresAt.UnixMilli(), Valid: !rec.ExpiresAt.IsZero()}
	_, err = tx.ExecContext(ctx, `INSERT INTO idempotency_records VALUES (?, ?, ?)
		ON CONFLICT (id) DO UPDATE SET expires_ms = excluded.expires_ms, record = excluded.record`, rec.ID, expires, text)
	return err
}

// writeWhole is write with the record's result and input, unless it is a claim that has neither.
func writeWhole(ctx context.Context, tx *sql.Tx, rec idempotency.Record) error {
	if err := write(ctx, tx, rec); err != nil || rec.State == idempotency.Running && rec.Input == nil {
		return err
	}
	_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO idempotency_results VALUES (?, ?, ?)`, rec.ID, rec.Result, rec.Input)
	return err
}

func remove(ctx context.Context, tx *sql.Tx, id string) error {
	_, err := tx.ExecContext(ctx, `DELETE FROM idempotency_records WHERE id = ?`, id)
	return err
}
