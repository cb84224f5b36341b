package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [PATH]",
		Short: "Check the set-up, and say what the site needs",
		Long: `Have a running regen check its table, time to live, bucket, queue, permissions and
origin, and examine the site by way of one page, which is / by default. It asks
anonymously and stores nothing. It names the framework, and prints the settings
that the site lacks. With a path, it also says whether that page would be stored.
With --stack, it visits the site too, and warns if Lambda allows it few instances.
It exits with 1 if a check fails. The credentials tested are the server's, which
writes one small object, pages/doctor.

It sends the origin about a dozen requests, a few perhaps with another Host, within
20 s in all, 10 s a request and 2 MiB a body. A check that runs out of time passes as
"not checked". It examines one host: of several, the first, or that of --host. A page
that can't be stored passes the checks of language and of caches other than Next.js's.

It cannot see a cache that leaves no trace in the reply, links that a script builds,
or a language outside the 28 commonest.`,
		Example: "  regen doctor /blog/hello",
		Args:    takes(0, 1, "one path or URL"),
	}
	var host string
	addHostFlag(cmd, &host)
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		var d struct {
			control.Diagnosis
			Warnings []string `json:"warnings,omitempty"`
		}
		if err := c.get(ctx, "/v1/doctor", query("host", host, "path", strings.Join(args, "")), &d); err != nil {
			return err
		}
		if c.stack != nil {
			d.Checks = append(d.Checks, checkSite(ctx, c))
			if warning := c.stack.concurrencyWarning(ctx); warning != "" {
				d.Warnings = append(d.Warnings, warning)
			}
		}
		err := out.show(d, func() {
			for _, check := range d.Checks {
				state := "FAIL"
				if check.OK {
					state = "ok"
				}
				out.row(state, check.Name, check.Detail)
			}
			for _, warning := range d.Warnings {
				out.row("warn", "concurrency", warning)
			}
			if d.Page != nil {
				out.linef("")
				describeVerdict(out, *d.Page, d.Explanation)
			}
			describeGuide(out, d.Guide)
		})
		failed := 0
		for _, check := range d.Checks {
			if !check.OK {
				failed++
			}
		}
		if failed > 0 {
			return fmt.Errorf("%d of %d checks failed", failed, len(d.Checks))
		}
		return err
	})
}

// checkSite visits a stack's site, as only something outside it can.
func checkSite(ctx context.Context, c *client) control.Check {
	site := c.stack.siteURL
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, site, http.NoBody)
	if err != nil {
		return control.Check{Name: "site", Detail: err.Error()}
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return control.Check{Name: "site", Detail: fmt.Sprintf("%s does not answer (%v): check its DNS record", site, errors.Unwrap(err))}
	}
	defer resp.Body.Close()
	cache := resp.Header.Get("X-Regen-Cache")
	if cache == "" {
		return control.Check{Name: "site", Detail: fmt.Sprintf("%s answers %d, but not from regen: check its DNS record and the serve function's log", site, resp.StatusCode)}
	}
	return control.Check{Name: "site", OK: true, Detail: fmt.Sprintf("%s answers %d (%s)", site, resp.StatusCode, cache)}
}

// describeGuide prints the settings last and unindented, so that they can be pasted.
func describeGuide(out *output, g control.Guide) {
	if g.Framework != "" || len(g.Advice) > 0 {
		out.linef("")
	}
	if g.Framework != "" {
		out.linef("The site is built with %s.", g.Framework)
	}
	for _, advice := range g.Advice {
		out.linef("%s", advice)
	}
	if g.Settings != "" {
		out.linef("")
		out.linef("# Add to regen.yaml, restart regen, and run this again.")
		for line := range strings.Lines(g.Settings) {
			out.linef("%s", strings.TrimSuffix(line, "\n"))
		}
	}
}

func describeVerdict(out *output, v isr.Verdict, whyNot string) {
	switch {
	case !v.Storable:
		out.linef("%s cannot be stored. %s", v.URL, whyNot)
	case v.StaleSeconds == 0:
		out.linef("%s can be stored: fresh for %s, after which a visitor waits for the next render.", v.URL, span(v.LifetimeSeconds))
	default:
		out.linef("%s can be stored: fresh for %s, then served stale for up to %s.", v.URL, span(v.LifetimeSeconds), span(v.StaleSeconds))
	}
	if v.Status != 0 {
		out.row("  status", v.Status)
	}
	out.field("  cache-control", v.CacheControl)
	out.field("  rule", v.Rule)
	out.field("  tags", strings.Join(v.Tags, ", "))
	out.field("  varies by", strings.Join(v.Vary, ", "))
}
