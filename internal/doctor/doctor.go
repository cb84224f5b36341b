// Package doctor examines a site by way of one page, and says what it needs to
// run behind regen.
//
// It asks nothing but the configured origin, with requests that name nobody.
// A check fails only on evidence: one that cannot get any passes, and says so.
package doctor

import (
	"context"
	"fmt"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/settings"
)

// budget bounds an examination, so that it fits in the stack's shortest function timeout.
const budget = 20 * time.Second

// A Site is what is examined.
type Site struct {
	Settings *settings.Settings
	// Signer is set if requests to the origin are signed.
	Signer *origin.Signer
	// Announced reports whether regen was told of a host's current release through its API.
	Announced func(ctx context.Context, host string) (bool, error)
}

// A Report is what an examination found. The origin's words in it are printable ASCII.
type Report struct {
	Checks    []Check
	Framework string   // "" if none was recognised
	Settings  string   // YAML: those that the site needs and does not have
	Advice    []string // what to do that is no setting of regen's
}

// A Check is one finding. The Detail of one that failed names the fix.
type Check struct {
	Name   string
	OK     bool
	Detail string
}

// An exam is the state of one examination. Each check adds to needs.
type exam struct {
	Site
	client    client
	visit     visit
	framework *framework
	needs     needs
}

// Examine looks at the page with page's path and query. Its Host is one of the
// settings' hosts, if there are any.
func Examine(ctx context.Context, site Site, page *url.URL) Report {
	ctx, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	proxy := site.Settings.Proxy()
	var masked atomic.Value // the name of a header
	proxy.Signer, proxy.Masked = site.Signer, func(header string) { masked.Store(header) }
	e := &exam{Site: site, client: newClient(proxy), framework: unknown, needs: needs{values: map[string]string{}}}
	e.setVisit(e.client.visit(ctx, page))
	if why := e.visit.unfit(); why != "" {
		return Report{Advice: []string{fmt.Sprintf("The site was not examined, as %s.", why)}}
	}

	var report Report
	for _, check := range []struct {
		name string
		run  func(context.Context) (detail string, ok bool)
	}{
		{"host", e.checkHost},
		{"links", e.checkLinks},
		{"origin-cache", e.checkCache},
		{"release", e.checkRelease},
		{"language", e.checkLanguage},
	} {
		detail, ok := check.run(ctx)
		report.Checks = append(report.Checks, Check{check.name, ok, detail})
		if e.visit.standing() == turnedAway && !ok {
			break // there is no page to look at
		}
	}
	if page := e.visit.last(); page.esi {
		detail, ok := fail("%s has an <esi:include>, which regen does not fill in, so visitors miss that part: have the origin render it in place; in Magento, remove the block's ttl", page.name())
		report.Checks = append(report.Checks, Check{"esi", ok, detail})
	}
	if header := masked.Load(); header != nil {
		detail, ok := fail("a reply repeats the value of %s, which visitors get masked: have the origin leave it out; or, if it is no secret, list only those that are in origin_secrets", header)
		report.Checks = append(report.Checks, Check{"secrets", ok, detail})
	}
	e.followRecipe(ctx)
	report.Framework, report.Settings, report.Advice = e.framework.name, e.needs.yaml(e.Settings), e.needs.advice
	return report
}

// setVisit makes v the visit that the checks look at.
func (e *exam) setVisit(v visit) {
	e.visit = v
	if f := recognise(v.replies); f != unknown {
		e.framework = f
	}
}

func pass(format string, args ...any) (string, bool) { return fmt.Sprintf(format, args...), true }
func fail(format string, args ...any) (string, bool) { return fmt.Sprintf(format, args...), false }

func unchecked(err error) (string, bool) { return pass("not checked: %s", plain(err.Error())) }

// plain makes text that may be the origin's short, and safe to show.
func plain(text string) string {
	const longest = 160
	if len(text) > longest {
		text = text[:longest] + "..."
	}
	quoted := strconv.QuoteToASCII(text)
	return quoted[1 : len(quoted)-1]
}

// tick waits until a clock that counts seconds has moved, or ctx ends.
func tick(ctx context.Context) {
	select {
	case <-time.After(1100 * time.Millisecond):
	case <-ctx.Done():
	}
}
