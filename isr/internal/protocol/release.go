package protocol

import (
	"context"
	"errors"
	"fmt"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/policy"
)

// errOtherBuild fails a render whose only fault is the build that answered, as some will in any rollout.
var errOtherBuild = errors.New(policy.OtherBuild)

// date settles which release a draft is of. It fails if the stored page is the better one to keep.
func (t *Turn) date(ctx context.Context, req *fetch.Request, d policy.Draft) (policy.Draft, error) {
	key, m, found := t.job.Page.Key, d.Meta(), t.found.Row()
	if req.NoBody() {
		found.Judgement = policy.Nothing
	}
	if id := req.Release(); id != "" {
		news := policy.Report{ID: id, Source: policy.InReply}
		if m.Kind == ddbmodel.KindPage && m.Status/100 == 2 && m.Key == t.job.Page.Plain().Key {
			news.Witness = key.URL()
		}
		release, standing, err := t.p.store.Learn(ctx, key, news)
		if err != nil {
			return d, err
		}
		if standing == policy.Superseded && d.Regresses(id, found, release) {
			return d, fetch.OriginError{Cause: fmt.Errorf("release %s answered, and the current one is %s, so %w", id, release.ID, errOtherBuild)}
		}
		d = d.Of(id, standing, found.Meta)
	}
	if d.Orphans(found) && t.p.store.CurrentRelease(ctx, key) != "" {
		return d, fetch.OriginError{Cause: fmt.Errorf("status %d, but open tabs may need this asset of an earlier release, so %w", m.Status, errOtherBuild)}
	}
	return d, nil
}
