//go:build chaos && unix

package chaos

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"testing"
)

// The ways in which a visit can break a promise.
var (
	errBroken   = errors.New("no whole reply from a live instance while the origin was up")
	errStatus   = errors.New("wrong status")
	errCut      = errors.New("a cut or mangled body passed for whole")
	errWrong    = errors.New("wrong page")
	errPrivate  = errors.New("another person's page")
	errOutdated = errors.New("a purged page passed for fresh")
)

// visit is one request, its reply, and what was true around it.
type visit struct {
	path, reader string

	err    error
	status int
	cache  string // X-Regen-Cache
	body   []byte

	oldest, newest int  // the versions that a hit may have
	originDown     bool // at some time during the visit
	killed         bool // the same, of the instance
}

func (v visit) judge() error {
	switch {
	case v.err != nil && (v.killed || v.originDown), v.status >= http.StatusInternalServerError && v.originDown:
		return nil // the visitor can tell that it failed
	case v.err != nil:
		return fmt.Errorf("%w: %w", errBroken, v.err)
	}
	kind, want := kindOf(v.path), http.StatusOK
	if kind == members && v.reader == stranger {
		want = http.StatusFound
	}
	if v.status != want {
		return fmt.Errorf("%w: %d %.60q", errStatus, v.status, v.body)
	}
	if want != http.StatusOK {
		return nil
	}

	p, whole := parsePage(v.body)
	switch {
	case !whole:
		return fmt.Errorf("%w: %d bytes of %v", errCut, len(v.body), p)
	case p.reader != v.reader && p.reader != stranger:
		return fmt.Errorf("%w: %v", errPrivate, p)
	case p.path != v.path, p.version > v.newest, p.reader != v.reader && (kind == members || kind == account):
		return fmt.Errorf("%w: %v", errWrong, p)
	case v.cache == "HIT" && p.version < v.oldest:
		return fmt.Errorf("%w: version %d, after version %d was acknowledged", errOutdated, p.version, v.oldest)
	}
	return nil
}

func TestTheJudgeCanFail(t *testing.T) {
	good := page{"/account/1", 5, "ada"}
	for name, tt := range map[string]struct {
		change func(*visit)
		want   error
	}{
		"nothing wrong":          {func(*visit) {}, nil},
		"reset":                  {func(v *visit) { v.err = io.ErrUnexpectedEOF }, errBroken},
		"reset by a kill":        {func(v *visit) { v.err, v.killed = io.ErrUnexpectedEOF, true }, nil},
		"502":                    {func(v *visit) { v.status = 502 }, errStatus},
		"502 around a kill":      {func(v *visit) { v.status, v.killed = 502, true }, errStatus},
		"502 in an outage":       {func(v *visit) { v.status, v.originDown = 502, true }, nil},
		"cut, even in an outage": {func(v *visit) { v.body, v.originDown = v.body[:len(v.body)/2], true }, errCut},
		"another path":           {func(v *visit) { v.path = "/account/2" }, errWrong},
		"never written":          {func(v *visit) { v.newest = 4 }, errWrong},
		"signed out":             {func(v *visit) { v.body = page{good.path, 5, stranger}.body() }, errWrong},
		"ada's, for grace":       {func(v *visit) { v.reader = "grace" }, errPrivate},
		"ada's, for a stranger":  {func(v *visit) { v.reader = stranger }, errPrivate},
		"purged":                 {func(v *visit) { v.oldest = 6 }, errOutdated},
		"purged, and says stale": {func(v *visit) { v.oldest, v.cache = 6, "STALE" }, nil},
	} {
		v := visit{path: good.path, reader: good.reader, status: 200, cache: "HIT", body: good.body(), oldest: 5, newest: 6}
		tt.change(&v)
		if got := v.judge(); !errors.Is(got, tt.want) {
			t.Errorf("%s: got %v, want %v", name, got, tt.want)
		}
	}
}
