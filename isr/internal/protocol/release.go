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
	page, found := t.job.Page, t.found.Row()
	news := policy.Report{ID: req.Release(), Source: policy.InReply, Shaped: t.job.Kind == Replace && req.Shaped(page)}
	if news.ID == "" {
		return d, nil
	}
	if m := d.Meta(); m.Kind == ddbmodel.KindPage && m.Status/100 == 2 {
		news.Witness = page.Plain().Key.Path
	}
	release, standing, err := t.p.store.Learn(ctx, page.Key, news)
	if err != nil {
		return d, err
	}
	if standing == policy.Superseded && !req.NoBody() && d.Regresses(news.ID, found, release) {
		return d, fetch.OriginError{Cause: fmt.Errorf("release %s answered, and the current one is %s, so %w", news.ID, release.ID, errOtherBuild)}
	}
	return d.Of(news.ID, standing, found.Meta), nil
}
