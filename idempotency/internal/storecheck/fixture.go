package storecheck

import (
	"flag"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

var newFixture = flag.String("new-fixture", "", "write the fixture that belongs in this new `file`")

// fixtures are the files in each store's testdata. One is added with each change
// to what is stored, and none is ever rewritten. List it here, and write it with
// "go test -new-fixture testdata/NAME" in each store's package.
var fixtures = []struct {
	name        string
	write, read func(*testing.T, idempotency.Store)
}{
	{"format1", writePlain, readPlain},
	{"format1-options", writeOptions, readOptions},
}

// Fixtures checks that a store, loaded with what some version left, still derives
// the same keys and gives the same answers. Its files end in ext. For a new one,
// dump has fill write to an empty store, and saves that store.
func Fixtures(t *testing.T, ext string, dump func(path string, fill func(idempotency.Store)), load func(path string) idempotency.Store) {
	for _, f := range fixtures {
		path := "testdata/" + f.name + ext
		if IsNewFixture(t, path) {
			dump(path, func(store idempotency.Store) { f.write(t, store) })
		}
		f.read(t, load(path))
	}
}

// IsNewFixture reports whether the flag -new-fixture asks for the file at path,
// which must not exist.
func IsNewFixture(t *testing.T, path string) bool {
	if path != *newFixture {
		return false
	}
	if _, err := os.Stat(path); err == nil {
		t.Fatalf("%s exists, and a fixture is never rewritten", path)
	}
	return true
}

var fixtureTime = time.Date(2026, 12, 21, 8, 0, 0, 0, time.UTC)

func guardAt(t *testing.T, store idempotency.Store, now *time.Time) *idempotency.Guard {
	g, err := idempotency.New(store, idempotency.WithMode(idempotency.ModeBoth), idempotency.WithWait(0),
		idempotency.WithLogger(slog.New(slog.NewTextHandler(t.Output(), nil))),
		idempotency.WithClock(func() time.Time { return *now }))
	if err != nil {
		t.Fatal(err)
	}
	return g
}
