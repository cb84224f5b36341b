package ddbmodel

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"
)

// ErrChanged means that a write was refused because what it was based on has changed.
var ErrChanged = errors.New("changed by another worker")

// Release is what the fleet knows of one site's builds. It is kept in the MARK item
// of a target that the site's pages share, so an instance learns of a new release
// as it does of a purge. The zero value is that of a site that has had none.
type Release struct {
	Revision string // new and random in every write

	ID        string
	Number    int64 // of its entry in the ledger
	Since     time.Time
	Announced bool     // someone has named it to the API
	Past      []string // the ids before it, newest first. None has a space
	Burst     int      // how many have come in quick succession

	Rival   Rival
	Steady  time.Time // since when it alone has been seen, if pages are still to be made stale for that
	Witness string    // the URL of a page whose reply names its release
	Checked time.Time // when the origin was last asked for nothing but that
	Untold  bool      // the CDN has yet to hear of Number
}

// Rival is a past release that the latest replies have all come from.
type Rival struct {
	ID      string
	Replies int
	Since   time.Time
}

type releaseItem struct {
	key
	Version  int    `dynamodbav:"v"`
	Revision string `dynamodbav:"revision"`

	ID        string `dynamodbav:"release,omitempty"`
	Number    int64  `dynamodbav:"released,omitempty"`
	Since     millis `dynamodbav:"since_ms,omitempty"`
	Announced bool   `dynamodbav:"announced,omitempty"`
	Past      string `dynamodbav:"past,omitempty"` // separated by spaces
	Burst     int    `dynamodbav:"burst,omitempty"`

	Rival        string `dynamodbav:"rival,omitempty"`
	RivalReplies int    `dynamodbav:"rival_replies,omitempty"`
	RivalSince   millis `dynamodbav:"rival_ms,omitempty"`
	Steady       millis `dynamodbav:"steady_ms,omitempty"`
	Witness      string `dynamodbav:"witness,omitempty"`
	Checked      millis `dynamodbav:"checked_ms,omitempty"`
	Untold       bool   `dynamodbav:"untold,omitempty"`
}

// ReadRelease reads a target's release and the ledger's head, in one call.
func (t *Table) ReadRelease(ctx context.Context, target Target) (Release, Head, error) {
	items, err := t.getAll(ctx, []key{markKey(target), headKey})
	if err != nil {
		return Release{}, Head{}, err
	}
	var it releaseItem
	head, headErr := decodeHead(items[headKey])
	err = decode(items[markKey(target)], &it)
	return Release{
		Revision: it.Revision, ID: it.ID, Number: it.Number, Since: it.Since.time(), Announced: it.Announced, Past: strings.Fields(it.Past), Burst: it.Burst,
		Rival:  Rival{it.Rival, it.RivalReplies, it.RivalSince.time()},
		Steady: it.Steady.time(), Witness: it.Witness, Checked: it.Checked.time(), Untold: it.Untold,
	}, head, cmp.Or(err, headErr)
}

// PutRelease replaces old with r, or returns [ErrChanged], which may be this call's own doing.
//
// If r has a new Number, that must be the ledger's next, and the same transaction takes
// and announces it. Unlike a purge, it cannot take its number first: a render that had
// seen the number and not the release would pass an old instance's page for a current one.
func (t *Table) PutRelease(ctx context.Context, target Target, old, r Release) (err error) {
	unchanged := absent()
	if old.Revision != "" {
		unchanged = attr("revision").Equal(value(old.Revision))
	}
	record := put(releaseItem{
		key: markKey(target), Version: version, Revision: r.Revision,
		ID: r.ID, Number: r.Number, Since: toMillis(r.Since), Announced: r.Announced, Past: strings.Join(r.Past, " "), Burst: r.Burst,
		Rival: r.Rival.ID, RivalReplies: r.Rival.Replies, RivalSince: toMillis(r.Rival.Since),
		Steady: toMillis(r.Steady), Witness: r.Witness, Checked: toMillis(r.Checked), Untold: r.Untold,
	}, unchanged)
	if issued := attr("issued"); r.Number == old.Number {
		_, err = t.send(ctx, record)
	} else {
		next := issued.AttributeNotExists().Or(issued.Equal(value(r.Number - 1)))
		err = t.transact(ctx, record, update(headKey, announce(r.Number, []Target{target}).Set(issued, value(r.Number)), next))
	}
	if errors.Is(err, errCondition) {
		return ErrChanged
	}
	return err
}
