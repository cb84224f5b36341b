package purgeproto

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr"
)

// IsVarnish reports whether r has one of the methods by which Varnish is purged.
func IsVarnish(r *http.Request) bool {
	return r.Method == "PURGE" || r.Method == "PURGEKEYS" || r.Method == "BAN"
}

// A condition is a header that says which pages are meant.
type condition func(value string) (isr.Purge, error)

// keyLists hold tags as they are, except in a BAN, whose every condition is a pattern.
var keyLists = []string{"Xkey", "Surrogate-Key", "Xkey-Purge", "Xkey-Softpurge"}

var conditions = map[string]condition{
	"X-Cache-Tags":           tagPattern, // FOSHttpCache
	"X-Url":                  urlPattern, // FOSHttpCache
	"X-Content-Type":         anyType,    // FOSHttpCache
	"X-Cache-Tags-Pattern":   tagPattern, // Proxy Cache Purge
	"X-Magento-Tags-Pattern": tagPattern,
	"Apiplatform-Ban-Regex":  tagPattern,
	"Cache-Tags":             spacedTags,
	"Purge-Cache-Tags":       spacedTags,
}

// These match the names and the values of headers that some other VCL takes for conditions.
// To pass over one would purge the wrong pages, and say that all was well.
var (
	conditionName  = regexp.MustCompile(`(?i)(tags?|keys|(x|cache)-?key|pattern|regexp?|\b(ban|pool|clear|invalidate))\b`)
	conditionValue = regexp.MustCompile(`\(\^\||\|\$\)|\(\$\|`)
	notConditions  = []string{"X-Host", "X-Datadog-Tags"} // the latter is a tracer's
)

// Varnish reads a request for which [IsVarnish] holds. If a header says which
// pages are meant, the URL counts for nothing.
func Varnish(r *http.Request) (Request, error) {
	purge, found, err := readConditions(r)
	if err == nil && !found {
		purge, err = readTarget(r)
	}
	if err != nil {
		return Request{}, err
	}
	req := newRequest(r)
	purge.Soft = req.purge.Soft || r.Header["Xkey-Softpurge"] != nil
	req.purge = purge
	if pattern := r.Header.Get("X-Host"); pattern != "" && r.Method == "BAN" {
		if req.hosts, err = hostPattern(pattern); err != nil {
			return Request{}, fmt.Errorf("X-Host: %w", err)
		}
		req.every = req.hosts == nil
	}
	return req, nil
}

// readConditions returns the pages that meet every condition in a request's header.
// One purge can say that only if all but one of them take in everything.
func readConditions(r *http.Request) (purge isr.Purge, found bool, err error) {
	purge, narrowedBy := isr.Purge{All: true}, ""
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		read, value := conditions[name], r.Header.Get(name)
		switch {
		case slices.Contains(keyLists, name) && r.Method != "BAN":
			read, value = keys, strings.Join(r.Header[name], " ")
		case read == nil && !slices.Contains(keyLists, name):
			if !slices.Contains(notConditions, name) && (conditionName.MatchString(name) || conditionValue.MatchString(value)) {
				return purge, false, fmt.Errorf("the header %.64q is not understood: name tags in xkey, or paths in X-Url", name)
			}
			continue
		case len(r.Header[name]) > 1:
			return purge, false, fmt.Errorf("%s is sent twice: join its patterns with |", name)
		case read == nil:
			read = spacedTags
		}

		switch p, err := read(value); {
		case err != nil:
			return purge, false, fmt.Errorf("%s: %w", name, err)
		case !p.All && narrowedBy != "":
			return purge, false, fmt.Errorf("%s and %s both say which pages to purge: send one in each request", narrowedBy, name)
		case !p.All:
			purge, narrowedBy = p, name
		}
		found = true
	}
	return purge, found, nil
}

// readTarget reads a request that has only its URL to go by.
func readTarget(r *http.Request) (isr.Purge, error) {
	target, how := sentPath(r), strings.ToLower(r.Header.Get("X-Purge-Method"))
	switch {
	case r.Method == "PURGEKEYS":
		return isr.Purge{}, errors.New("PURGEKEYS needs its tags in xkey-purge or xkey-softpurge")
	case how == "tags":
		return isr.Purge{}, errors.New(`"X-Purge-Method: tags" needs X-Cache-Tags-Pattern`)
	case !slices.Contains([]string{"", "default", "exact", "regex"}, how):
		return isr.Purge{}, fmt.Errorf("X-Purge-Method is %.40q, not default, regex or tags", how)
	case r.Method == "BAN" && !strings.ContainsAny(r.URL.Path, "*$"):
		return isr.Purge{}, errors.New("the BAN names no pages: put tags in Cache-Tags, or end its URL with /.*")
	case r.Method == "PURGE" && how != "regex" && !strings.Contains(target, "*") && !strings.HasSuffix(target, "/.+"):
		return isr.Purge{Paths: []string{target}}, nil
	}
	if r.URL.RawQuery != "" || r.URL.ForceQuery {
		target += "?" + r.URL.RawQuery
	}
	target = operators.Replace(target)
	if match := wildcard.FindStringSubmatch(target); match != nil {
		target = regexp.QuoteMeta(match[1])
	}
	return urlPattern(target)
}

// wildcard matches a folder to which a sender has added * or .*, and escaped nothing: /c++/ is a folder.
var wildcard = regexp.MustCompile(`^((?:/[^*|^$?\\\[]*)?/)\.?\*$`)

// operators restores those of a pattern that a client has to escape in a URL.
var operators = strings.NewReplacer("%5B", "[", "%5C", `\`, "%5D", "]", "%5E", "^", "%7B", "{", "%7C", "|", "%7D", "}")

// keys reads a plain list, as it is read in a page's header.
func keys(list string) (isr.Purge, error) {
	tags := httpcache.Tags(http.Header{"Surrogate-Key": {list}})
	switch {
	case len(tags) == 0:
		return isr.Purge{}, errors.New("it names no tag")
	case conditionValue.MatchString(list):
		return isr.Purge{}, errors.New("it holds a pattern, which only a BAN may: list the tags with spaces between them")
	}
	return isr.Purge{Tags: tags}, nil
}

// spacedTags is a pattern in which a space may stand for a bar, as Drupal's purgers differ on that.
func spacedTags(list string) (isr.Purge, error) {
	return tagPattern(strings.Join(strings.Fields(list), "|"))
}

func anyType(pattern string) (isr.Purge, error) {
	if p, err := urlPattern(pattern); err != nil || !p.All {
		return isr.Purge{}, errors.New("pages can't be purged by their type: give them a tag, and purge that")
	}
	return isr.Purge{All: true}, nil
}
