package idemhttp

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// comparedParams returns what a request with a key has in common with its retry,
// less what a client may do differently each time: the order of a form's fields,
// and the header of its gzip, which content is free of. Stored records hold its hash.
func comparedParams(r *http.Request, body, content []byte) params {
	if !bytes.Equal(body, content) {
		// Parsing JSON takes far more memory than its sender paid for.
		content = []byte("gzip " + digest([]string{comparedBytes(r, content)}))
	}
	p := newParams(r, r.URL.EscapedPath()+"?"+sortedForm(r.URL.RawQuery), content)
	if p.JSON == nil {
		p.Parts = [][]byte{[]byte(digest([]string{comparedBytes(r, content)}))}
	}
	return p
}

// comparedBytes returns content with the fields of a form in order.
func comparedBytes(r *http.Request, content []byte) string {
	mediaType, options, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	switch boundary := options["boundary"]; {
	case mediaType == "application/x-www-form-urlencoded":
		return sortedForm(string(content))
	case boundary != "":
		if parts, err := sortedParts(content, boundary); err == nil {
			return parts
		}
		return fmt.Sprintf("%q", bytes.Split(content, []byte("--"+boundary)))
	}
	return string(content)
}

// A formField is a field's name, and all of the field in one spelling.
type formField struct{ name, text string }

// joinSorted orders fields by name. Those that make up one list, such as "tag" and
// "tag" or "item[][id]" and "item[][count]", stay in their order.
func joinSorted(form []formField) string {
	slices.SortStableFunc(form, func(a, b formField) int {
		listA, _, _ := strings.Cut(a.name, "[]")
		listB, _, _ := strings.Cut(b.name, "[]")
		return cmp.Compare(listA, listB)
	})
	var out strings.Builder
	for _, field := range form {
		out.WriteString(field.text + "&")
	}
	return out.String()
}

// maxFields is the most fields of a form to sort. Larger ones count as they are.
const maxFields = 10_000

func sortedForm(encoded string) string {
	if strings.Count(encoded, "&") >= maxFields {
		return encoded
	}
	var form []formField
	for text := range strings.SplitSeq(encoded, "&") {
		name, _, _ := strings.Cut(text, "=")
		name, _ = url.QueryUnescape(name) // names that are malformed stay in their order
		form = append(form, formField{name, text})
	}
	return joinSorted(form)
}

func sortedParts(body []byte, boundary string) (string, error) {
	var form []formField
	for parts := multipart.NewReader(bytes.NewReader(body), boundary); len(form) < maxFields; {
		part, err := parts.NextRawPart()
		// A body that stops short gives an error that only wraps io.EOF.
		if err == io.EOF {
			return joinSorted(form), nil
		} else if err != nil {
			return "", err
		}
		var text strings.Builder
		_ = http.Header(part.Header).Write(&text) // a Builder takes any write
		text.WriteString("\r\n")
		if _, err := io.Copy(&text, part); err != nil {
			return "", err
		}
		// Parts that are not a form's have no name, and so stay in their order.
		form = append(form, formField{part.FormName(), digest([]string{text.String()})})
	}
	return "", errors.New("too many parts")
}

// inflate is gunzip for a request, which must not take far more memory than it has bytes.
func inflate(body []byte, limit int64) []byte { return gunzip(body, min(limit, 100*int64(len(body)))) }

// gunzip returns the content of body if that is gzip of at most limit bytes, and
// else body.
func gunzip(body []byte, limit int64) []byte {
	if !bytes.HasPrefix(body, []byte("\x1f\x8b")) {
		return body
	}
	r, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return body
	}
	content, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil || int64(len(content)) > limit {
		return body
	}
	return content
}
