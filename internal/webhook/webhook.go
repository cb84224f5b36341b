// Package webhook turns a signed delivery from a CMS into the targets of a
// purge. It does no I/O and reads no clock.
//
// Where a scheme signs no time, whoever captures a delivery can send it again.
//
// Ghost's signature was read from its source, and Storyblok's from receivers that
// others have published. An old Ghost, which signs the body alone, is refused.
// The recipes in docs/webhooks.md have these reasons:
//
//   - Ghost's events for a post lack its old URL once it is unpublished, hence "Site changed".
//   - Storyblok's CDN keeps the old story unless the origin asks for the space's latest cv.
//   - In Strapi, a type without Draft & Publish is live from its create event.
package webhook

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"
)

// Every error from Receive wraps one of these. None holds a secret, so their
// text may be logged and sent to the caller.
var (
	// ErrUnverified means that the delivery is not provably the sender's, or is too old.
	ErrUnverified = errors.New("delivery not verified")
	// ErrPayload means that a verified delivery cannot be turned into a purge.
	ErrPayload = errors.New("unusable payload")
)

const (
	// maxTargets is the most that one purge may name.
	maxTargets = 1000

	usualAgain = 5 * time.Second
	maxAgain   = 10 * time.Minute // within what the queue allows
)

// Config declares one webhook.
//
// Paths, Prefixes, Tags and Host are templates, in which {entry.slug} stands
// for a field of the JSON payload. A field inside an array gives one target for
// each element.
type Config struct {
	Scheme Scheme
	Secret string
	// Header carries the signature or the token, if not the scheme's usual one.
	Header string
	// IDHeader carries the delivery id, if not one that the package knows.
	IDHeader string
	// When limits the webhook to payloads in which each field has one of the values.
	When map[string][]string

	Paths    []string
	Prefixes []string
	Tags     []string
	All      bool
	Host     string

	Soft       bool
	Regenerate bool
	// Again is how much later the purge is made again: nil for 5 s, and 0 for never.
	Again *time.Duration
}

// A Delivery is the purge that a verified request asks for.
type Delivery struct {
	// ID is the sender's id for the delivery, the same on each of its retries.
	// It is empty if the sender gives none: an equal body may be a new change.
	ID string

	Paths    []string
	Prefixes []string
	Tags     []string
	All      bool
	Host     string

	Soft bool
	// Regenerate asks for Paths to be rendered again after the purge.
	Regenerate bool
	// Again, unless 0, asks for the same once more after this long. A render that
	// follows the first purge may still get the old content from the sender's API.
	Again time.Duration

	// Skipped says why templates gave no target, for the sender's delivery log.
	Skipped []string
}

// Empty reports whether there is nothing to purge, as for a test ping or an
// event of another kind. That is a success: senders disable hooks that fail.
func (d Delivery) Empty() bool {
	return !d.All && len(d.Paths)+len(d.Prefixes)+len(d.Tags) == 0
}

// A Hook is a checked Config. It is safe for concurrent use.
type Hook struct {
	verifier              verifier
	when                  []condition
	paths, prefixes, tags []template
	host                  template
	all, soft, regenerate bool
	again                 time.Duration
}

// New checks a Config.
func New(c Config) (*Hook, error) {
	v, err := newVerifier(c)
	if err != nil {
		return nil, err
	}
	h := &Hook{verifier: v, when: conditions(c.When), all: c.All, soft: c.Soft, regenerate: c.Regenerate, again: *cmp.Or(c.Again, new(usualAgain))}
	var errs [4]error
	h.paths, errs[0] = parseTemplates(c.Paths, pathValue)
	h.prefixes, errs[1] = parseTemplates(c.Prefixes, pathValue)
	h.tags, errs[2] = parseTemplates(c.Tags, plainValue)
	h.host, errs[3] = parseTemplate(c.Host, plainValue)
	switch err := errors.Join(append(errs[:], checkLiteral(h.paths, h.prefixes))...); {
	case err != nil:
		return nil, err
	case !c.All && len(c.Paths)+len(c.Prefixes)+len(c.Tags) == 0:
		return nil, errors.New("it purges nothing: give it paths, prefixes, tags or all")
	case c.Regenerate && len(c.Paths) == 0:
		return nil, errors.New("regenerate renders the webhook's paths again, and it has none: add paths")
	case h.again > maxAgain:
		return nil, fmt.Errorf("again is %v, and the limit is %v", h.again, maxAgain)
	}
	return h, nil
}

// Receive verifies a request and maps its payload to targets. The body must be
// the bytes as they were sent.
func (h *Hook) Receive(header http.Header, body []byte, now time.Time) (Delivery, error) {
	if err := h.verifier.verify(header, body, now); err != nil {
		return Delivery{}, fmt.Errorf("%w: %w", ErrUnverified, err)
	}
	d, err := h.targets(body)
	if err != nil {
		return Delivery{}, fmt.Errorf("%w: %w", ErrPayload, err)
	}
	d.ID = h.verifier.id(header)
	return d, nil
}

func (h *Hook) targets(body []byte) (Delivery, error) {
	var payload any
	if h.readsPayload() {
		var err error
		if payload, err = decode(body); err != nil {
			return Delivery{}, err
		}
	}
	for _, c := range h.when {
		if !c.holds(payload) {
			return Delivery{Skipped: []string{fmt.Sprintf("%s is not one of %q", c.field, c.values)}}, nil
		}
	}

	e := expansion{payload: payload}
	d := Delivery{All: h.all, Soft: h.soft, Regenerate: h.regenerate, Again: h.again}
	if h.host.source != "" {
		// Without its host, a purge would land on the wrong tenant.
		hosts := e.expand(h.host)
		if len(hosts) != 1 {
			return Delivery{}, fmt.Errorf("host %q needs one value, and the payload gives %d", h.host.source, len(hosts))
		}
		d.Host, e.count = hosts[0], 0
	}
	d.Paths, d.Prefixes, d.Tags = e.expand(h.paths...), e.expand(h.prefixes...), e.expand(h.tags...)
	d.Skipped = e.skipped
	if e.count > maxTargets {
		return Delivery{}, fmt.Errorf("it names more than %d targets: purge a tag or a prefix instead", maxTargets)
	}
	return d, nil
}

// readsPayload reports whether the body matters. If not, it need not be JSON.
func (h *Hook) readsPayload() bool {
	templates := slices.Concat(h.paths, h.prefixes, h.tags, []template{h.host})
	return len(h.when) > 0 || slices.ContainsFunc(templates, func(t template) bool { return len(t.fields) > 0 })
}

func decode(body []byte) (any, error) {
	dec := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\uFEFF"))))
	dec.UseNumber() // an id keeps every digit
	var payload any
	if err := dec.Decode(&payload); err != nil {
		return nil, fmt.Errorf("the body is not JSON (%w): have the sender use application/json", err)
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("the body goes on after its JSON value")
	}
	return payload, nil
}
