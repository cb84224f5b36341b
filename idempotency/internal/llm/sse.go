package llm

import (
	"bytes"
	"encoding/json"
)

// serverSentEvents reads a text/event-stream, its unfinished last event included.
func (r *reader) serverSentEvents(body []byte) {
	r.Stream = true
	var data [][]byte
	for rest := bytes.TrimPrefix(body, []byte("\ufeff")); len(rest) > 0; {
		var line []byte
		line, rest = cutLine(rest)
		field, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimSpace(value)
		switch {
		case string(field) == "data":
			data = append(data, value)
		case string(field) == "event" && string(value) == "error" && !r.done:
			r.Failed = true
		case len(line) == 0:
			r.data(data)
			data = data[:0]
		}
	}
	r.data(data)

	// Clients stop at [DONE], so some servers leave out the blank line after it.
	r.Torn = !r.done && !bytes.HasSuffix(body, []byte("\n\n")) &&
		!bytes.HasSuffix(body, []byte("\n\r\n")) && !bytes.HasSuffix(body, []byte("\r\r"))
}

// cutLine cuts text around its first CRLF, LF or CR.
func cutLine(text []byte) (line, rest []byte) {
	i := bytes.IndexAny(text, "\r\n")
	switch {
	case i < 0:
		return text, nil
	case bytes.HasPrefix(text[i:], []byte("\r\n")):
		return text[:i], text[i+2:]
	}
	return text[:i], text[i+1:]
}

// data reads the data lines of an event: as one JSON text if they make one,
// or else each by itself, for servers that put no blank line between events.
func (r *reader) data(lines [][]byte) {
	if len(lines) > 1 {
		if text := bytes.Join(lines, []byte("\n")); json.Valid(text) {
			r.event(text)
			return
		}
	}
	for _, line := range lines {
		if string(line) == "[DONE]" {
			r.done = true
		} else {
			r.event(line)
		}
	}
}
