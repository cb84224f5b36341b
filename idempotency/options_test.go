package idempotency_test

import (
	"context"
	"encoding/json"
	"errors"
	"go/build"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/memstore"
)

func TestModes(t *testing.T) {
	// The runs that are seen with no record, with one, and by the next ordinary call.
	for mode, want := range map[idempotency.Mode][4]int32{
		idempotency.ModeBoth:  {1, 1, 1, 1},
		idempotency.ModeRead:  {1, 2, 2, 2},
		idempotency.ModeWrite: {1, 1, 2, 2},
		idempotency.ModeOff:   {1, 2, 3, 2},
	} {
		t.Run(string(mode), func(t *testing.T) {
			bubble(t, func(p *process) {
				p.gets(order, want[0], idempotency.WithMode(mode))
				p.gets(order, want[1])
				p.gets(order, want[2], idempotency.WithMode(mode))
				p.gets(order, want[3])
			})
		})
	}
}

func TestModePrecedence(t *testing.T) {
	t.Setenv("REGEN_IDEMPOTENCY_MODE", "off")
	both := idempotency.WithMode(idempotency.ModeBoth)
	bubble(t, func(p *process) {
		p.gets(order, 1)
		p.gets(order, 2)

		p = p.another(both)
		p.gets(order, 3)
		off := idempotency.ContextWithMode(p.Context(), idempotency.ModeOff)
		byContext, _ := p.doIn(off, order, takes(0))
		byOption, _ := p.doIn(off, order, takes(0), both)
		if byContext.Value != 4 || byOption.Value != 3 {
			p.Errorf("got runs %d and %d, want 4 and 3", byContext.Value, byOption.Value)
		}
	})
}

func TestBadSettings(t *testing.T) {
	for _, opt := range []idempotency.Option{
		idempotency.WithMode("on"), idempotency.WithLease(0), idempotency.WithMaxRun(-1),
		idempotency.WithSuccessTTL(0), idempotency.WithFailureTTL(0), idempotency.WithKeepReplayed(-day),
	} {
		if _, err := idempotency.New(memstore.New(), opt); err == nil {
			t.Error("a bad option was accepted")
		}
	}
	t.Setenv("REGEN_IDEMPOTENCY_MODE", "of")
	if _, err := idempotency.New(memstore.New()); err == nil || !strings.Contains(err.Error(), "REGEN_IDEMPOTENCY_MODE") {
		t.Errorf("New = %v, want an error that names the variable", err)
	}
}

func TestMarkedInputIsNeverStored(t *testing.T) {
	bubble(t, func(p *process) {
		for i, params := range []any{[]string{"say REGEN_NOCACHE"}, json.RawMessage(`{"a":"REGEN\u005fNOCACHE"}`)} {
			call := idempotency.Call{Key: "k", Params: params}
			p.gets(call, int32(2*i+1), idempotency.WithAudit())
			p.gets(call, int32(2*i+2), idempotency.WithMode(idempotency.ModeWrite))
		}
		if n := p.stats().Entries; n != 0 {
			p.Errorf("%d entries were stored", n)
		}
	})
}

func TestAuditIsOptIn(t *testing.T) {
	bubble(t, func(p *process) {
		for want, opts := range map[string][]idempotency.Option{"": nil, `"500 cents"`: {idempotency.WithAudit()}} {
			call := idempotency.Call{Key: "k" + want, Params: order.Params}
			_, err := p.do(call, takes(0), opts...)
			p.is(err, nil)
			if rec, err := p.guard.Check(p.Context(), call); err != nil || string(rec.Input) != want {
				p.Errorf("the stored input is %q, %v; want %q", rec.Input, err, want)
			}
		}
	})
}

func TestRetention(t *testing.T) {
	bubble(t, func(p *process) {
		p.gets(order, 1)
		time.Sleep(7*day - time.Millisecond)
		p.gets(order, 1)
		time.Sleep(time.Millisecond)
		p.gets(order, 2)

		p = p.another(idempotency.WithKeepReplayed(0))
		used, unused, failed := idempotency.Call{Key: "used"}, idempotency.Call{Key: "unused"}, idempotency.Call{Key: "failed"}
		p.gets(used, 3)
		p.gets(unused, 4)
		for range 2 {
			if _, err := p.do(failed, fails(errCard)); err == nil {
				p.Fatal("no error")
			}
		}
		time.Sleep(90*day - time.Millisecond)
		p.gets(used, 3, idempotency.WithMode(idempotency.ModeRead))
		time.Sleep(time.Millisecond)
		p.gets(unused, 6)
		p.gets(failed, 7)
		time.Sleep(5000 * day)
		p.gets(used, 3)
	})
}

func (p *process) id(call idempotency.Call) string {
	p.Helper()
	id, err := call.ID(p.Context())
	p.is(err, nil)
	return id
}

func TestKeys(t *testing.T) {
	type call = idempotency.Call
	text := func(s string) call { return call{Name: "n", Params: json.RawMessage(s)} }
	type point struct{ Y, X int }
	// The calls of one group share a key, and no two groups do.
	groups := [][]call{
		{text(`{"a":1,"b":[{"x":1,"y":2}]}`), text(`{ "b":[{"y":2,"x":1}], "a":1 }`)},
		{text(`[1,2]`)}, {text(`[2,1]`)},
		{text(`{"id":9007199254740992}`)},
		{text(`{"id":9007199254740993}`), {Name: "n", Params: map[string]int64{"id": 9007199254740993}}},
		{text(`{"X":1,"Y":2}`), {Name: "n", Params: point{X: 1, Y: 2}}, {Name: "n", Params: &point{X: 1, Y: 2}}},
		{{Key: "k", Params: 1}, {Key: "k", Params: 2}},
		{{Key: "k", Scope: "alice"}}, {{Key: "k", Scope: "bob"}}, {{Key: "k", Name: "n"}}, {{Key: "k", Version: "2"}},
		{{Key: "\xff"}}, {{Key: "\xfe"}},
		{{Scope: "a", Name: "bc"}}, {{Scope: "ab", Name: "c"}}, {{Scope: "ab", Name: "c", Version: "2"}},
	}
	bubble(t, func(p *process) {
		seen := map[string]bool{}
		for _, group := range groups {
			id := p.id(group[0])
			if seen[id] || p.id(group[len(group)/2]) != id || p.id(group[len(group)-1]) != id {
				p.Errorf("the group %+v does not have one key of its own", group)
			}
			seen[id] = true
		}
		for _, bad := range []call{{Params: 1}, text(`{`), {Name: "n", Params: func() {}}, {Name: "n", Params: "\xff"}} {
			if _, err := p.do(bad, takes(0)); err == nil || p.runs.Load() != 0 {
				p.Errorf("%+v was accepted", bad)
			}
		}
	})
}

func TestWorkThatChangesItsInputStillReplays(t *testing.T) {
	bubble(t, func(p *process) {
		take := idempotency.Wrap(p.guard, idempotency.Step[map[string]int, int32]{
			Name: "take",
			Run: func(_ context.Context, cart map[string]int) (int32, error) {
				clear(cart)
				return p.runs.Add(1), nil
			},
		})
		for range 2 {
			if run, err := take(p.Context(), map[string]int{"pears": 2}); run != 1 || err != nil {
				p.Errorf("got run %d, %v", run, err)
			}
		}
	})
}

func TestFailedJobResumesFromItsFinishedSteps(t *testing.T) {
	bubble(t, func(p *process) {
		var ran []string
		job := func(call idempotency.Call, broken string) error {
			_, err := p.do(call, func(ctx context.Context) error {
				for _, name := range []string{"fetch", "convert", "send"} {
					if _, err := p.doIn(ctx, idempotency.Call{Name: name}, func(context.Context) error {
						if ran = append(ran, name); name == broken {
							return idempotency.Retryable(errDown)
						}
						return nil
					}); err != nil {
						return err
					}
				}
				return nil
			})
			return err
		}
		for _, call := range []idempotency.Call{{Key: "job-1"}, {Key: "job-2"}, {Key: "job-2", Name: "ship"}, {Key: "job-2", Name: "refund"}, {Scope: "flow-1", Name: "job"}, {Scope: "flow-2", Name: "job"}} {
			ran = nil
			p.is(job(call, "convert"), errDown)
			p.is(errors.Join(job(call, ""), job(call, "")), nil)
			if got := strings.Join(ran, " "); got != "fetch convert convert send" {
				p.Errorf("%+v ran %s", call, got)
			}
		}
	})
}

func TestImportsTheStandardLibraryAlone(t *testing.T) {
	dirs := []string{".", "internal/canonical", "internal/faithful"}
	for _, dir := range dirs {
		pkg, err := build.ImportDir(dir, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range pkg.Imports {
			if _, own, _ := strings.Cut(path, "/idempotency/"); strings.Contains(path, ".") && !slices.Contains(dirs, own) {
				t.Errorf("%s imports %s", pkg.Name, path)
			}
		}
	}
}
