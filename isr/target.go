package isr

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/regen/regen/ddbmodel"
)

const (
	maxTag = 256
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

func tagTarget(tenant, tag string) ddbmodel.Target {
	return ddbmodel.NewTarget(tenant, "tag", norm.NFC.String(strings.TrimSpace(tag)))
}

// targetsOf returns every target whose purge applies to m.
func targetsOf(m *ddbmodel.Meta) []ddbmodel.Target {
	var targets []ddbmodel.Target
	tenant := m.Key.Tenant
	for _, path := range append(owners(m.Key.Path), m.Key.Path) {
		parts := segments(path)
		targets = append(targets, pathTarget(tenant, path))
		for depth := range min(len(parts), maxDepth) + 1 {
			targets = append(targets, prefixTarget(tenant, parts[:depth]))
		}
	}
	for _, tag := range m.Tags {
		targets = append(targets, tagTarget(tenant, tag))
	}
	return distinct(targets)
}

// cdnTags names targets to a CDN. Being hashes, they fit its limits on length,
// alphabet and case, whatever the paths and tags are.
func cdnTags(targets []ddbmodel.Target) []string {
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

// distinct sorts s in place and drops its repeats.
func distinct[E ~string | ~uint64](s []E) []E {
	slices.Sort(s)
	return slices.Compact(s)
}
