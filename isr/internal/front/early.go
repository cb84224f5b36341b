package front

import (
	"net/http"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)

// quickBody is the most that is compressed in a millisecond or two. For that
// wait its visitor gets the same bytes, length and ETag as the next one will.
const quickBody = 32 << 10

// early sends a reply that was whole at once while it is still being published: all but
// its last byte, which waits until it has settled. It does nothing where the visitor
// would gain no time, or where the publish may change what they should get.
func (v visit) early(s store.Sighting, req *fetch.Request, reply *fetch.Reply, facts policy.Shared, settled func()) (answered bool) {
	body := reply.Whole()
	size := int64(len(body))
	if size == 0 || size > v.Fetcher.MaxBodyBytes || facts.Head || peek.Buffered(v.w) || !v.foreseeable(req, reply) {
		return false
	}
	how := missed(s)
	how.Stored = true
	if h := reply.Header; size > quickBody && h["Content-Type"] != nil && h["Set-Cookie"] == nil && !httpcache.Conditional(v.r.Header) {
		reply.Meta.ETag, _ = policy.ETag(reply.Meta.Header, h, body)
		v.relay(s, reply, facts, how)
		return true
	}
	draft, made := req.Page()
	if !made {
		return false
	}
	v.w = lastByte{v.w, settled}
	v.write(v.Store.Preview(s.Page, draft), how, alone{cookies: cookiesFor(facts)})
	return true
}

// foreseeable reports whether nothing that is known keeps a reply from being published
// as a fresh page: no outage, no purge since it was asked for, and no other release.
func (v visit) foreseeable(req *fetch.Request, reply *fetch.Reply) bool {
	ctx, id := v.r.Context(), req.Release()
	return v.Store.Horizon(ctx, v.Env.Now()) <= reply.Meta.AsOf && v.Store.Well() &&
		(id == "" || id == v.Store.CurrentRelease(ctx, v.page.Key))
}

// lastByte keeps a reply, whose body is written in one piece, from being whole until it is due.
type lastByte struct {
	http.ResponseWriter
	due func()
}

func (w lastByte) Write(body []byte) (int, error) {
	n, err := w.ResponseWriter.Write(body[:len(body)-1])
	if err != nil {
		return n, err
	}
	_ = http.NewResponseController(w.ResponseWriter).Flush() // a broken connection fails the next write
	w.due()
	last, err := w.ResponseWriter.Write(body[n:])
	return n + last, err
}
