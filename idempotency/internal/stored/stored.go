// Package stored is the versioned text in which the SQLite and Redis stores keep
// a record, less its result and input.
package stored

import (
	"encoding/json"
	"fmt"

	"github.com/regen/regen/idempotency"
)

const formatVersion = 1

type envelope struct {
	Version int `json:"v"`
	idempotency.Record
}

// Encode returns rec as JSON.
func Encode(rec idempotency.Record) (string, error) {
	text, err := json.Marshal(envelope{formatVersion, rec})
	return string(text), err
}

// Decode reverses [Encode]. It refuses a format that it does not know.
func Decode(text string) (idempotency.Record, error) {
	var e envelope
	if err := json.Unmarshal([]byte(text), &e); err != nil {
		return idempotency.Record{}, fmt.Errorf("a record is damaged: %w", err)
	}
	if e.Version != formatVersion {
		return idempotency.Record{}, fmt.Errorf("record %s has format %d, and this program reads %d: upgrade it", e.ID, e.Version, formatVersion)
	}
	return e.Record, nil
}
