package entity

import (
	"bytes"
	"net/http"

	"github.com/regen/regen/internal/httpcache"
)

// A Wire is a ResponseWriter that can take a whole answer as bytes, which saves writing
// out the same header for each visitor. Middleware that wraps one gets the usual calls.
type Wire interface {
	// Send takes the place of all other calls. Fields are as [http.Header.Write] writes them.
	Send(status int, fields, body []byte)
}

var plainHit = httpcache.Outcome{Label: httpcache.Hit}

// written returns the fields of a hit in one coding, at one moment.
func (r *Response) written(m *moment, c coding) []byte {
	if known := m.written[c].Load(); known != nil {
		return *known
	}
	h := make(http.Header, len(r.common)+len(r.coded[c])+len(m.fields)+2)
	r.describe(h, m, c, plainHit)
	fields := bytes.NewBuffer(make([]byte, 0, 1<<10))
	_ = h.Write(fields) // a buffer takes every write
	m.written[c].Store(new(bytes.Clone(fields.Bytes())))
	return fields.Bytes()
}
