package isr

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/regen/regen/isr/internal/front"
	"github.com/regen/regen/isr/internal/route"
)

const messageVersion = 1

const (
	kindRequest = "request"
	kindPurge   = "purge"
	kindHint    = "hint"
)

// envelope is in every message, though a request may leave it out.
type envelope struct {
	Version int    `json:"v"`
	Kind    string `json:"kind"`
	// NotBefore is when the work is due, in a queue that can't delay the message.
	NotBefore time.Time `json:"not_before,omitzero"`
}

// A message is a pointer to one of the three kinds below.
type message interface{ wrapper() *envelope }

func (e *envelope) wrapper() *envelope { return e }

// sender is in the messages that a Coordinator sends for a caller.
type sender struct {
	Tenant *string `json:"tenant,omitempty"` // its [Config.Tenant]
}

func (s sender) check(tenant string) error {
	if s.Tenant != nil && *s.Tenant != tenant {
		return route.Invalid("the request is for the tenant %.80q, not %q: give each tenant a queue of its own", *s.Tenant, tenant)
	}
	return nil
}

type requestMessage struct {
	envelope
	Request
	sender
	Async bool `json:"async,omitempty"` // means nothing here, but a body for the API is also a message
}

type purgeMessage struct {
	envelope
	Purge
	sender
}

type hintMessage struct {
	envelope
	front.Hint
}

func parseMessage(body string) (message, error) {
	body = strings.TrimPrefix(body, "\uFEFF")
	var e envelope
	if err := json.Unmarshal([]byte(body), &e); err != nil {
		return nil, route.Invalid(`the message is not a JSON object such as {"path": "/a"}: %v`, err)
	}
	if e.Version > messageVersion {
		return nil, route.Invalid("the message has version %d, and this regen reads up to %d: upgrade it", e.Version, messageVersion)
	}

	var m message
	decoder := json.NewDecoder(strings.NewReader(body))
	kind := cmp.Or(e.Kind, kindRequest)
	switch kind {
	case kindRequest:
		m = new(requestMessage)
	case kindPurge:
		m = new(purgeMessage)
	case kindHint:
		m = new(hintMessage)
	default:
		return nil, route.Invalid(`the message's kind is %.40q, not "request" or "purge"`, e.Kind)
	}
	if kind != kindHint { // people misspell fields, but a newer regen may add some
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(m); err != nil {
		return nil, route.Invalid("the message is not a %s: %v", kind, err)
	}
	return m, nil
}
