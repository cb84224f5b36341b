package policy

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/route"
)

const (
	sec     = time.Second
	lasting = "Cache-Control: s-maxage=60"
)

var t0 = time.Unix(1_700_000_000, 0)

// at returns a page of a site whose paths below /ruled and /forced have a rule.
func at(t *testing.T, url string) route.Page {
	t.Helper()
	net, _ := identity.NewNet(nil, nil, []string{"signed_in"})
	site, err := route.New(route.Config{Identity: net, Rules: []route.Spec{
		{Match: "/ruled/**", Revalidate: time.Minute},
		{Match: "/forced/**", Revalidate: time.Minute, Override: true},
		{Match: "/account/**", Bypass: true},
	}})
	if err != nil {
		t.Fatal(err)
	}
	page, err := site.Parse("", url)
	if err != nil {
		t.Fatal(err)
	}
	return page
}

// header reads "Name: value" lines.
func header(lines string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(lines, "\n") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func head(status int, lines string) httpcache.Reply {
	return httpcache.Reply{Status: status, Header: header(lines), Requested: t0, Received: t0}
}

// stored returns the row that a worker's render of p leaves at t0.
func stored(p route.Page, status int, lines string) *ddbmodel.Meta {
	x, reply := Ask(Occasion{Page: p}, t0), head(status, lines)
	d, why := x.Admit(reply, route.VariantHeader(p.Key.Variant))
	if why == "" {
		d, _ = x.Fill(d, reply, []byte("body"), "key", t0)
	}
	return new(d.Meta())
}

func row(p route.Page, m *ddbmodel.Meta, mark ddbmodel.Mark, after time.Duration) Row {
	return Row{m, Judge(m, p.Rule, mark, t0.Add(after))}
}
