package front

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// poll has the release path read, if there is one.
func (v visit) poll() sending {
	if v.Fetcher.ReleasePath == "" {
		return nil
	}
	return v.wonder("")
}

// notice is for the reply to a request that a visitor has shaped. Another release
// there may be a preview's, so it is only a reason to look.
func (v visit) notice(status int, h http.Header) sending {
	id := v.Fetcher.Named(status, h)
	if id == "" || id == v.Store.KnownRelease(v.page.Key) {
		return nil
	}
	return v.wonder(id)
}

// suspect is for a stale page. If it is backing off, the cause may be a rollback, and
// on a small site its own renders would be too few to show that.
func (v visit) suspect(s store.Sighting) sending {
	if f := s.Failure(); f.Count == 0 || s.Meta().Release == "" && !strings.HasSuffix(f.Error, policy.OtherBuild) {
		return nil
	}
	return v.wonder("")
}

// wonder prompts a check behind the visitor's reply, unless id turns out to be
// current. It bothers the table no more often than there can be one.
func (v visit) wonder(id string) sending {
	gate, ok := v.wondered.Load(v.page.Tenant)
	if !ok {
		gate, _ = v.wondered.LoadOrStore(v.page.Tenant, new(instance.Gate))
	}
	if !gate.(*instance.Gate).Pass(v.Env.Now(), policy.CheckEvery, time.Time{}) {
		return nil
	}
	f, origin, page := v.Front, v.origin, v.page
	s, _ := v.behind(func(ctx context.Context) {
		if id != "" && id == f.Store.CurrentRelease(ctx, page.Key) {
			gate.(*instance.Gate).Open()
		} else if h, ours, _ := f.claimCheck(ctx, page); ours { // the breaker reports a failure
			f.send(ctx, page.Key, h, origin)
		}
	})
	return s
}

// Prompt has the origin asked which release the site of a page runs, unless that has just been done.
func (f *Front) Prompt(ctx context.Context, page route.Page, origin http.Handler) error {
	h, ours, err := f.claimCheck(ctx, page)
	if !ours {
		return err
	}
	return f.Advise(ctx, page, h, origin)
}

// claimCheck returns the hint that asks for a check, if it is this instance's to send.
func (f *Front) claimCheck(ctx context.Context, page route.Page) (_ Hint, ours bool, err error) {
	r, ours, err := f.Store.ClaimCheck(ctx, page.Key)
	if r.Witness == policy.NoWitness {
		r.Witness = ""
	}
	h := HintAbout(page, "check") // no row has this generation, so a worker that knows no checks does nothing
	h.URL, h.Variant, h.Check = cmp.Or(f.Fetcher.ReleasePath, r.Witness, "/"), "", true
	return h, ours, err
}

// check asks the origin which release it runs. Another will follow, so one that fails is only logged.
func (f *Front) check(ctx context.Context, page route.Page, origin http.Handler) {
	st := f.Workers.Store()
	sample := func() (string, error) {
		id, status, err := f.Fetcher.Sample(ctx, origin, page, st.Issued())
		if err == nil && id == "" && (f.Fetcher.ReleasePath != "" || httpcache.Failed(status)) {
			err = fmt.Errorf("status %d, where a 200 should name the release", status)
		}
		return id, err
	}
	id, err := sample()
	if id == "" && f.Fetcher.ReleasePath == "" && page.Key.URL() != "/" { // the witness may have gone, or need a query
		page = f.Site.At(page.Tenant, "/", "")
		id, err = sample()
	}
	news, again := policy.Report{ID: id, Source: policy.InReply}, id
	if f.Fetcher.ReleasePath != "" && err == nil {
		// One reading may be of a file that is half written, or of a body that tells the time.
		if news.Source = policy.AtPath; id != st.CurrentRelease(ctx, page.Key) {
			if err = instance.Sleep(ctx, time.Second); err == nil {
				again, err = sample()
			}
		}
	}
	switch {
	case err != nil:
	case id == "":
		err = st.Unwitnessed(ctx, page.Key)
	case again != id:
		err = st.Unsteady(ctx, page.Key)
	default:
		_, _, err = st.Learn(ctx, page.Key, news)
	}
	if err != nil {
		f.Env.Log.WarnContext(ctx, "the origin's release was not checked", "page", page.Key.URL(), "error", err)
	}
}
