package urllist

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

// parseSitemap adds the pages of a <urlset>, and returns the paths of the
// sitemaps in a <sitemapindex>.
func parseSitemap(text string, add func(Page) error) (sitemaps []string, err error) {
	dec := xml.NewDecoder(strings.NewReader(text))
	dec.Strict = false // generators forget to escape &
	// The text is UTF-8 by now, whatever its declaration says.
	dec.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }

	var open []xml.Name
	for {
		token, err := dec.Token()
		if errors.Is(err, io.EOF) {
			return sitemaps, nil
		}
		if err != nil {
			return nil, damaged(err)
		}
		switch element := token.(type) {
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.StartElement:
			name := element.Name
			if len(open) == 0 && name.Local != "urlset" && name.Local != "sitemapindex" {
				return nil, fmt.Errorf("it starts with <%s>, where a sitemap has <urlset> or <sitemapindex>: check its address", name.Local)
			}
			// Extensions have their own <loc>, for images and videos.
			if len(open) != 2 || name.Local != "loc" || name.Space != open[1].Space {
				open = append(open, name)
				continue
			}
			line, _ := dec.InputPos()
			page, err := parseLoc(dec, element)
			if err == nil && open[0].Local == "sitemapindex" {
				sitemaps = append(sitemaps, page.Path)
			} else if err == nil {
				err = add(page)
			}
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", line, err)
			}
		}
	}
}

func parseLoc(dec *xml.Decoder, element xml.StartElement) (Page, error) {
	var loc string
	if err := dec.DecodeElement(&loc, &element); err != nil {
		return Page{}, damaged(err)
	}
	if loc = trim(loc); loc == "" {
		return Page{}, errors.New("<loc> is empty")
	}
	return parsePage(loc)
}

var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)`)

// fromDeclaredEncoding converts XML that names a legacy encoding to UTF-8, and
// returns anything else as it is.
func fromDeclaredEncoding(data []byte) []byte {
	match := declaration.FindSubmatch(data)
	if match == nil || utf8.Valid(data) || strings.HasPrefix(strings.ToLower(string(match[1])), "utf") {
		return data
	}
	if enc, err := htmlindex.Get(string(match[1])); err == nil {
		if decoded, err := enc.NewDecoder().Bytes(data); err == nil {
			return decoded
		}
	}
	return data
}
