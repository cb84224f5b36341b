package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dunglas/httpsfv"
)

// Limits on a page's tags. A data URL has its owner's too, and both must fit in DynamoDB's 400 KB.
const (
	maxTags         = 2000
	maxTagBytes     = 256
	maxAllTagsBytes = 128 << 10
)

// tagFields are those in which an origin tags a reply.
var tagFields = [...]struct {
	name  string
	split func(lines []string) []string
	// A public field is passed on, as a cache in front may purge by it. Origins
	// count on their cache to keep the others from visitors.
	public bool
}{
	{"Cache-Groups", groups, true}, // RFC 9875 §2
	{"Cache-Tag", byCommas, true},
	{"Surrogate-Key", surrogateKeys, true},
	{"Purge-Cache-Tags", byWords, true}, // Drupal's generic purger
	{"Cache-Tags", byWords, false},
	{"Xkey", byWords, false},
	{"X-Cache-Tags", commasElseWords, false},
	{"X-Magento-Tags", byCommas, false},
}

// Tags returns the tags in a header, sorted and unique.
func Tags(h http.Header) (tags []string) {
	for _, field := range tagFields {
		for _, tag := range field.split(h[field.name]) {
			tags = append(tags, asUTF8(tag))
		}
	}
	return tagSet(tags)
}

// HideTags removes the fields whose tags are not for visitors.
func HideTags(h http.Header) {
	if h["X-Magento-Tags"] != nil {
		// Magento's max-age is for the cache too. No purge would reach a browser that obeyed it.
		if ds := parseDirectives(h[cacheControl]); ds.has(sharedMaxAge) {
			h.Set(cacheControl, ds.with(maxAge, 0).String())
		}
	}
	for _, field := range tagFields {
		if !field.public {
			delete(h, field.name)
		}
	}
}

func dropTags(h http.Header) {
	for _, field := range tagFields {
		delete(h, field.name)
	}
}

// tagBytes is the part of [headerBytes] that tags take.
func tagBytes(h http.Header) (n int) {
	for _, field := range tagFields {
		n += fieldBytes(field.name, h[field.name])
	}
	return n
}

// unfitTags is [unfit] for a reply's tags.
func unfitTags(tags []string) string {
	size := 0
	for _, tag := range tags {
		if size += len(tag); len(tag) > maxTagBytes {
			return "tag-too-long"
		}
	}
	if len(tags) > maxTags || size > maxAllTagsBytes {
		return "too-many-tags"
	}
	return ""
}

func byCommas(lines []string) (tags []string) {
	for _, line := range lines {
		for tag := range strings.SplitSeq(line, ",") {
			tags = append(tags, trim(tag))
		}
	}
	return tags
}

// byWords takes spaces or commas between tags, as origins differ on which to send.
func byWords(lines []string) []string { return splitAt(lines, " \t,") }

// surrogateKeys also keeps "a,b" whole, since to Fastly that is one key.
func surrogateKeys(lines []string) []string {
	keys := byWords(lines)
	for _, key := range splitAt(lines, " \t") {
		if key = strings.Trim(key, ","); len(key) <= maxTagBytes && strings.Contains(key, ",") {
			keys = append(keys, key)
		}
	}
	return keys
}

// commasElseWords reads "a b" both as one tag and as two, since nothing in it says which.
func commasElseWords(lines []string) []string {
	tags := byCommas(lines)
	if len(tags) > len(lines) {
		return tags
	}
	return append(slices.DeleteFunc(tags, func(tag string) bool { return len(tag) > maxTagBytes }), byWords(lines)...)
}

func splitAt(lines []string, separators string) []string {
	return strings.FieldsFunc(strings.Join(lines, " "), func(r rune) bool { return strings.ContainsRune(separators, r) })
}

// asUTF8 reads a field that is not UTF-8 as Latin-1, which is how Node and Python write one.
func asUTF8(field string) string {
	if utf8.ValidString(field) {
		return field
	}
	runes := make([]rune, len(field))
	for i := range runes {
		runes[i] = rune(field[i])
	}
	return string(runes)
}

// InvalidatedTags returns the tags in Cache-Group-Invalidation, sorted and unique.
// They count only on the reply to an unsafe request (RFC 9875 §3).
func InvalidatedTags(h http.Header) []string {
	return tagSet(groups(h["Cache-Group-Invalidation"]))
}

// groups reads a structured list of strings. An invalid list is ignored as a whole (RFC 9651 §4.2).
func groups(lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	list, err := httpsfv.UnmarshalList(lines)
	if err != nil {
		return nil
	}
	var names []string
	for _, member := range list {
		item, _ := member.(httpsfv.Item)
		if name, ok := item.Value.(string); ok {
			names = append(names, name)
		}
	}
	return names
}

func tagSet(tags []string) []string {
	tags = slices.DeleteFunc(tags, func(tag string) bool { return tag == "" })
	slices.Sort(tags)
	return slices.Compact(tags)
}
