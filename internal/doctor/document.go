package doctor

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// A document is what the checks read in a body.
type document struct {
	links  []*url.URL
	assets []*url.URL // those of links that are scripts and style sheets
	lang   string     // of the html element
	text   string     // what a reader sees
	esi    bool       // it leaves a part for the cache to fill in
}

// linkAttributes hold a URL, or start with one.
var linkAttributes = []string{"href", "src", "srcset", "action", "formaction", "poster", "content"}

func parse(contentType string, body []byte) (d document) {
	if contentType == "" {
		contentType = http.DetectContentType(body)
	}
	switch kind, _, _ := strings.Cut(strings.ToLower(contentType), ";"); {
	case strings.Contains(kind, "html"):
		d.readMarkup(body, false)
	case strings.Contains(kind, "xml"):
		d.readMarkup(body, true)
	case strings.Contains(kind, "json"):
		d.readJSON(body)
	}
	return d
}

// readMarkup reads HTML or XML. A URL in the text is a link only in the latter, as in a feed.
func (d *document) readMarkup(body []byte, textLinks bool) {
	var text strings.Builder
	var opened string // the element whose start tag came last
	for z := html.NewTokenizer(bytes.NewReader(body)); z.Next() != html.ErrorToken; {
		switch t := z.Token(); t.Type {
		case html.StartTagToken, html.SelfClosingTagToken:
			opened = t.Data
			d.readTag(t)
		case html.EndTagToken:
			opened = ""
		case html.TextToken:
			if opened != "script" && opened != "style" {
				text.WriteString(t.Data)
			}
			if textLinks {
				d.addLink(t.Data)
			}
		}
	}
	d.text = text.String()
}

func (d *document) readTag(t html.Token) {
	d.esi = d.esi || t.Data == "esi:include"
	for _, a := range t.Attr {
		if t.Data == "html" && a.Key == "lang" {
			d.lang = a.Val
		}
		if !slices.Contains(linkAttributes, a.Key) {
			continue
		}
		if link := d.addLink(a.Val); link != nil && (t.Data == "script" || t.Data == "link") {
			d.assets = append(d.assets, link)
		}
	}
}

func (d *document) readJSON(body []byte) {
	for decoder := json.NewDecoder(bytes.NewReader(body)); ; {
		token, err := decoder.Token()
		if err != nil {
			return
		}
		if text, ok := token.(string); ok && strings.Contains(text, "//") {
			d.addLink(text)
		}
	}
}

// addLink adds and returns the URL that text starts with, if any.
func (d *document) addLink(text string) *url.URL {
	const maxLinks = 5000
	word, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	link, err := url.Parse(word)
	if err != nil || word == "" || len(d.links) == maxLinks {
		return nil
	}
	d.links = append(d.links, link)
	return link
}
