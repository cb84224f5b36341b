package isr

import (
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// owners returns the canonical paths of the page whose data a framework fetches
// from path, or nil if it is no data URL. The first is the likeliest; the rest
// are spellings that the URL cannot rule out.
func owners(path string) []string {
	if base, rest, ok := strings.Cut(path, "/_next/data/"); ok {
		return nextOwners(base, rest)
	}
	for _, ending := range [...]string{
		"/_payload.json",              // Nuxt
		"/__data.json", "__data.json", // SvelteKit, the second after ".html"
		"/_root.data", "/_.data", ".data", // React Router
	} {
		if page, ok := strings.CutSuffix(path, ending); ok {
			return spellings(page)
		}
	}
	return nil
}

// nextOwners is owners for Next.js's BASE/_next/data/BUILD/PAGE.json.
func nextOwners(base, rest string) []string {
	_, page, _ := strings.Cut(rest, "/")
	page, ok := strings.CutSuffix("/"+page, ".json")
	if !ok {
		return nil
	}
	if strings.HasPrefix(page+"/", "/index/") { // it stands for "/", and is put before a real "/index"
		page = page[len("/index"):]
	}
	found := spellings(base + page)
	// Data URLs name even the default locale, which pages leave out.
	first, _, _ := strings.Cut(strings.TrimPrefix(page, "/"), "/")
	if language, _, _ := strings.Cut(first, "-"); len(language) == 2 {
		found = append(found, spellings(base+page[len(first)+1:])...)
	}
	return found
}

// spellings returns a path without and with a final slash.
func spellings(path string) []string {
	if path = strings.TrimRight(path, "/"); path == "" {
		return []string{"/"}
	}
	return []string{path, path + "/"}
}

func (r *rule) matches(path string) bool {
	return doublestar.MatchUnvalidated(r.Match, decodePath(path))
}

// ruleFor returns the first rule that matches any of paths.
func (s *site) ruleFor(paths ...string) *rule {
	for _, r := range s.rules {
		if slices.ContainsFunc(paths, r.matches) {
			return r
		}
	}
	return s.noRule
}

// dataRule returns the rule of a data URL, and whether that is its owner's.
func (s *site) dataRule(path string, owners []string) (r *rule, inherited bool) {
	for _, owner := range owners {
		if r := s.ruleFor(owner); r.Bypass {
			return r, true
		}
	}
	for _, r := range s.rules {
		if r.matches(path) && !slices.ContainsFunc(owners, r.matches) {
			return r, false
		}
	}
	return s.ruleFor(owners[:min(len(owners), 2)]...), true
}
