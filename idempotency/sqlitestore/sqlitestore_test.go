package sqlitestore

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/storecheck"
	"github.com/regen/regen/idempotency/storetest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openAt(t testing.TB, path string) *Store {
	t.Helper()
	s, err := Open(t.Context(), path)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func open(t testing.TB) *Store { return openAt(t, filepath.Join(t.TempDir(), "store.db")) }

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) idempotency.Store { return open(t) })
}

func TestFeatures(t *testing.T) {
	storecheck.Features(t, func(t *testing.T) idempotency.Store { return open(t) })
}

func TestLinearizable(t *testing.T) { storecheck.Linearizable(t, open(t)) }

func BenchmarkReplay(b *testing.B) { storecheck.BenchmarkReplay(b, open(b)) }

func TestReadsEveryFormat(t *testing.T) {
	storecheck.Fixtures(t, ".sqlite", func(path string, fill func(idempotency.Store)) {
		s := open(t)
		fill(s)
		_, err := s.quick.ExecContext(t.Context(), `VACUUM INTO ?`, path)
		must(t, err)
	}, func(path string) idempotency.Store {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS("testdata")))
		return openAt(t, filepath.Join(dir, filepath.Base(path)))
	})
}

func TestRefusesLaterFormat(t *testing.T) {
	s := open(t)
	_, err := s.quick.ExecContext(t.Context(), `INSERT INTO idempotency_records VALUES ('a', NULL, '{"v":2,"id":"a"}')`)
	must(t, err)
	if _, err := s.Claim(t.Context(), idempotency.Record{ID: "a", RunID: "r"}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("Claim = %v, want advice to upgrade", err)
	}
}

func TestOpen(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "a b#c%20?mode=ro.db")
	openAt(t, path)
	if info, err := os.Stat(path); err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v; want a private database under the name given", info, err)
	}

	notes := filepath.Join(dir, "notes.txt")
	must(t, os.WriteFile(notes, []byte(strings.Repeat("not a database\n", 100)), 0o600))
	for _, bad := range []string{notes, filepath.Join(dir, "missing", "a.db"), dir} {
		if _, err := Open(t.Context(), bad); err == nil || !strings.Contains(err.Error(), bad) {
			t.Errorf("Open(%s) = %v, want an error that names it", bad, err)
		}
	}
}

func TestSweepDeletesExpiredResults(t *testing.T) {
	s, now := open(t), time.Now()
	g, err := idempotency.New(s, idempotency.WithClock(func() time.Time { return now }))
	must(t, err)
	for _, key := range []string{"old", "new"} {
		_, err := idempotency.Do(t.Context(), g, idempotency.Call{Key: key}, func(context.Context) (string, error) { return key, nil })
		must(t, err)
		now = now.AddDate(0, 0, 8)
	}
	var left string
	must(t, s.quick.QueryRowContext(t.Context(), `SELECT group_concat(result) FROM idempotency_results`).Scan(&left))
	if left != `"new"` {
		t.Errorf("the file holds the results %s", left)
	}
}
