package route

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/dataurl"
	"github.com/regen/regen/internal/httpcache"
)

const (
	// MaxTargets is the most that one purge may name.
	MaxTargets = 1000
	maxTag     = 256
	// maxDepth bounds how many prefixes a page has. A purge of a deeper prefix
	// takes all that shares this many segments with it.
	maxDepth = 16
)

// segments splits a canonical path as purges compare it: decoded, in one
// Unicode form, and with no regard for repeated or final slashes.
func segments(path string) []string {
	return strings.FieldsFunc(norm.NFC.String(decodePath(path)), func(r rune) bool { return r == '/' })
}

func pathTarget(tenant, path string) ddbmodel.Target {
	return ddbmodel.NewTarget(tenant, "path", strings.Join(segments(path), "/"))
}

// prefixTarget of no segments is everything.
func prefixTarget(tenant string, segments []string) ddbmodel.Target {
	return ddbmodel.NewTarget(tenant, "prefix", strings.Join(segments[:min(len(segments), maxDepth)], "/"))
}

// TagTarget takes in the pages that have a tag.
func TagTarget(tenant, tag string) ddbmodel.Target {
	return ddbmodel.NewTarget(tenant, "tag", norm.NFC.String(strings.TrimSpace(tag)))
}

// ReleaseTarget takes in the pages that a new release of a page's site makes stale.
func ReleaseTarget(site ddbmodel.PageKey) ddbmodel.Target {
	return ddbmodel.NewTarget(site.Tenant, "release", site.DeployID)
}

// pathTargets returns the targets that take in a path, with repeats.
func pathTargets(tenant, path string) (targets []ddbmodel.Target) {
	for _, path := range append(dataurl.Owners(path), path) {
		parts := segments(path)
		targets = append(targets, pathTarget(tenant, path))
		for depth := range min(len(parts), maxDepth) + 1 {
			targets = append(targets, prefixTarget(tenant, parts[:depth]))
		}
	}
	return targets
}

// Targets returns every target whose mark applies to m.
func Targets(m *ddbmodel.Meta) []ddbmodel.Target {
	tenant := m.Key.Tenant
	targets := pathTargets(tenant, m.Key.Path)
	if m.Kind != ddbmodel.KindVary && !httpcache.Timeless(m.Status, m.Header) {
		targets = append(targets, ReleaseTarget(m.Key))
	}
	for _, tag := range Tags(m) {
		targets = append(targets, TagTarget(tenant, tag))
	}
	return Distinct(targets)
}

// Tags returns a row's Distinct tags, with those that the first release stored in its header and did not read.
func Tags(m *ddbmodel.Meta) []string { return Distinct(append(httpcache.Tags(m.Header), m.Tags...)) }

// CDNTags names targets to a CDN. Being hashes, they fit its limits on length,
// alphabet and case, whatever the paths and tags are.
func CDNTags(targets []ddbmodel.Target) []string {
	tags := make([]string, len(targets))
	for i, target := range targets {
		tags[i] = target.String()
	}
	return tags
}

func checkTag(tag string) error {
	if n := len(strings.TrimSpace(tag)); n == 0 || n > maxTag {
		return fmt.Errorf("the tag %.40q is %d bytes long, and must be 1 to %d", tag, n, maxTag)
	}
	return nil
}

// Distinct sorts s in place and drops its repeats.
func Distinct[E ~string | ~uint64](s []E) []E {
	slices.Sort(s)
	return slices.Compact(s)
}

// Selection is what a purge names, as its caller wrote it.
type Selection struct {
	Host                  string
	Paths, Prefixes, Tags []string
	All                   bool
}

// Select checks p, and returns its one tenant and its Distinct targets.
func (s *Site) Select(p Selection) (t *Tenant, targets []ddbmodel.Target, err error) {
	switch n := len(p.Paths) + len(p.Prefixes) + len(p.Tags); {
	case n == 0 && !p.All:
		return nil, nil, Invalid("the purge is empty: give paths, prefixes, tags or all")
	case n > MaxTargets:
		return nil, nil, Invalid("the purge has %d targets, and the limit is %d", n, MaxTargets)
	}

	host := p.Host // or that of the first full URL
	locate := func(rawURL string) (Page, error) {
		a, err := s.Parse(host, rawURL)
		if err == nil {
			host = cmp.Or(host, a.Tenant.Host)
		}
		return a, err
	}
	for _, path := range p.Paths {
		if strings.HasSuffix(strings.TrimSpace(path), "*") {
			return nil, nil, Invalid("the path %.80q is not a pattern: purge a prefix, or write a real * as %%2A", path)
		}
		a, err := locate(path)
		if err != nil {
			return nil, nil, err
		}
		targets = append(targets, pathTarget(a.Key.Tenant, a.Key.Path))
	}
	for _, prefix := range p.Prefixes {
		bare := strings.TrimRight(strings.TrimSpace(prefix), "*")
		if strings.Contains(bare, "*") || bare != strings.TrimSpace(prefix) && !strings.HasSuffix(bare, "/") {
			return nil, nil, Invalid(`the prefix %.80q is not a pattern: give whole segments, such as "/blog"`, prefix)
		}
		a, err := locate(bare)
		if err != nil {
			return nil, nil, err
		}
		targets = append(targets, prefixTarget(a.Key.Tenant, segments(a.Key.Path)))
	}

	if t, err = s.Named(host); err != nil {
		return nil, nil, err
	}
	for _, tag := range p.Tags {
		if err := checkTag(tag); err != nil {
			return nil, nil, Invalid("%v", err)
		}
		targets = append(targets, TagTarget(t.Name, tag))
	}
	if p.All {
		targets = append(targets, prefixTarget(t.Name, nil))
	}
	return t, Distinct(targets), nil
}

// Concerning returns, for each of some paths and then tags, the Distinct targets whose purge takes it in.
func (s *Site) Concerning(host string, paths, tags []string) ([][]ddbmodel.Target, error) {
	t, err := s.Named(host)
	if err != nil {
		return nil, err
	}
	if n := len(paths) + len(tags); n > MaxTargets {
		return nil, Invalid("the query has %d names, and the limit is %d", n, MaxTargets)
	}
	var names [][]ddbmodel.Target
	for _, path := range paths {
		a, err := s.Parse(t.Host, path)
		if err != nil {
			return nil, err
		}
		names = append(names, Distinct(pathTargets(t.Name, a.Key.Path)))
	}
	for _, tag := range tags {
		if err := checkTag(tag); err != nil {
			return nil, Invalid("%v", err)
		}
		names = append(names, []ddbmodel.Target{TagTarget(t.Name, tag)})
	}
	return names, nil
}
