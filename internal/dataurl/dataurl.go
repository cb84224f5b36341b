// Package dataurl knows the URLs from which frameworks fetch a page's data.
package dataurl

import (
	"cmp"
	"strings"
)

// Owners returns the paths of the page whose data a framework fetches
// from path, or nil if it is no data URL. They come in pairs of spellings,
// of which the first is the likeliest.
func Owners(path string) []string {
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

// nextOwners is Owners for Next.js's BASE/_next/data/BUILD/PAGE.json.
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
	path = strings.TrimRight(path, "/")
	return []string{cmp.Or(path, "/"), path + "/"}
}
