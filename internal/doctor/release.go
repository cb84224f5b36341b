package doctor

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"net/url"
	"path"
	"strings"
)

// maxReleaseFile is the most of release_path's body that regen reads.
const maxReleaseFile = 512 << 10

// checkRelease fails if regen would go on serving pages whose scripts a new build has removed.
func (e *exam) checkRelease(ctx context.Context) (string, bool) {
	page, s := e.visit.last(), e.Settings
	if s.ReleasePath != "" {
		return e.checkReleasePath(ctx, s.ReleasePath)
	}
	if id := page.header.Get("Regen-Release"); id != "" {
		return e.checkReleaseHeader(ctx, page.page, id)
	}
	if s.DeployID != "" {
		return pass("deploy_id is %q: give each build its own", s.DeployID)
	}
	asset := e.hashedAsset(page)
	if asset == "" {
		return pass("%s names no hashed script or style sheet", page.name())
	}
	switch announced, err := e.Announced(ctx, page.page.Host); {
	case err != nil:
		return unchecked(err)
	case announced:
		return pass("the current release was announced: announce each build")
	}

	fix := cmp.Or(e.framework.announce, `set release_path to a file that changes with each build, or run "regen release ID" after each`)
	if known := e.framework.releasePath; known != "" {
		if _, ok := e.checkReleasePath(ctx, known); ok {
			e.needs.set("release_path", known)
			fix = `set "release_path: ` + known + `"`
		}
	}
	if !e.stores(page) {
		return pass("%s is not stored; before it is, %s", page.name(), fix)
	}
	return fail("a new build would go unnoticed, and the stored %s would still name %s: %s", page.name(), plain(asset), fix)
}

// checkReleaseHeader fails if a page's id is never the same twice. Two ids may be a rollout.
func (e *exam) checkReleaseHeader(ctx context.Context, page *url.URL, id string) (string, bool) {
	const replies = 4
	for seen := map[string]bool{id: true}; len(seen) < replies; {
		r, err := e.client.get(ctx, page, nil)
		if err != nil {
			return unchecked(err)
		}
		next := r.header.Get("Regen-Release")
		if seen[next] {
			return pass("the origin names its build: Regen-Release: %s", plain(id))
		}
		seen[next] = true
	}
	return fail("Regen-Release differs in each reply, so it names no build: send one id, such as the commit's hash, from every instance")
}

// checkReleasePath fails unless the body at a path can stand for a build.
func (e *exam) checkReleasePath(ctx context.Context, path string) (string, bool) {
	const reads = 3 // two may straddle a release
	file, err := url.ParseRequestURI(path)
	if err != nil {
		return unchecked(err)
	}
	file.Host = e.visit.last().page.Host
	var before *reply
	for range reads {
		if before != nil {
			tick(ctx)
		}
		switch r, err := e.client.get(ctx, file, nil); {
		case err != nil && ctx.Err() != nil:
			return unchecked(err)
		case err != nil:
			return fail("release_path %s cannot be read (%s), so a new build would go unnoticed: correct it", path, plain(err.Error()))
		case r.status != http.StatusOK:
			return fail("release_path %s answers %d, so a new build would go unnoticed: set it to %s", path, r.status, e.releaseFile(path))
		case len(bytes.TrimSpace(r.body)) == 0, len(r.body) > maxReleaseFile:
			return fail("release_path %s is empty or over 512 KiB, so it names no build: set it to %s", path, e.releaseFile(path))
		case before == nil && e.isFallback(ctx, r):
			return fail("release_path %s gives the page that any unknown path does, so a new build would go unnoticed: set it to %s", path, e.releaseFile(path))
		case before != nil && bytes.Equal(before.body, r.body):
			return pass("release_path %s answers 200, with a steady body", path)
		default:
			before = r
		}
	}
	return fail("release_path %s differs on each read, so it names no build: set it to %s", path, e.releaseFile(path))
}

// isFallback reports whether a reply is the site's answer for what it lacks, with nothing in it that a build would change.
func (e *exam) isFallback(ctx context.Context, r *reply) bool {
	if !strings.Contains(r.header.Get("Content-Type"), "html") || e.hashedAsset(r) != "" {
		return false
	}
	other, err := e.client.get(ctx, &url.URL{Host: r.page.Host, Path: "/regen-doctor"}, nil)
	return err == nil && bytes.Equal(other.body, r.body)
}

// releaseFile says what release_path should be in place of a wrong one.
func (e *exam) releaseFile(wrong string) string {
	if known := e.framework.releasePath; known != "" && known != wrong {
		return known
	}
	return "a file that changes with each build, and only then"
}

// hashedAsset returns the path of one of the site's own files that a page needs
// and the next build may not have, or "".
func (e *exam) hashedAsset(r *reply) string {
	for _, asset := range r.assets {
		if e.client.locate(r.page, asset) != nil && isHashed(path.Base(asset.Path)) {
			return asset.Path
		}
	}
	if e.framework.assets == nil {
		return ""
	}
	for _, found := range e.framework.assets.FindAllSubmatch(r.body, 100) {
		if asset, err := url.Parse(string(found[1])); err == nil && e.client.locate(r.page, asset) != nil {
			return asset.Path
		}
	}
	return ""
}

var (
	hashedName = re(`(?:^|[.-])(?:([0-9a-f]{8,})|([\w-]{8}))(?:\.min|\.chunk|\.bundle)?\.(?:m?js|css)$`)
	// These tell a hash from a date, and from a word such as scrollTo.
	mixedHex    = re(`\d[a-f]|[a-f]\d`)
	mixedBase64 = re(`[A-Z][A-Z0-9]|\d[A-Z]|[A-Z].*\d[a-z]|[A-Z].*[A-Z].*[A-Z]`)
)

// isHashed reports whether a file is a script or style sheet that a bundler has named by its content.
func isHashed(name string) bool {
	m := hashedName.FindStringSubmatch(name)
	return m != nil && (mixedHex.MatchString(m[1]) || m[0] != name && mixedBase64.MatchString(m[2]))
}
