package llm

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
)

// jsonLines reads a stream with a JSON text on each line. The last needs no newline.
func (r *reader) jsonLines(body []byte) {
	r.Stream = true
	var last []byte
	for last = range bytes.Lines(body) {
		r.event(last)
	}
	// Lines of another kind are a list of things, whose errors are not the reply's.
	r.Failed = r.Failed && (r.Known || len(last) == len(body))
	r.Torn = !bytes.HasSuffix(last, []byte("\n")) && !json.Valid(last)
}

// document reads a body whose type does not say that it is a stream. It may be
// one all the same, and may be JSON without being labelled so.
func (r *reader) document(body []byte, labelled bool) {
	var err error
	switch body = bytes.TrimSpace(body); {
	case bytes.HasPrefix(body, []byte("{")):
		err = r.objects(body)
	case bytes.HasPrefix(body, []byte("[")):
		err = r.array(body)
	}
	r.Torn = errors.Is(err, io.ErrUnexpectedEOF) && (labelled || r.Known)
}

// objects reads a JSON object, and any that follow it.
func (r *reader) objects(body []byte) error {
	dec := json.NewDecoder(bytes.NewReader(body))
	var text json.RawMessage
	for n := 0; dec.More(); n++ {
		if err := dec.Decode(&text); err != nil {
			return err
		}
		r.event(text)
		r.Stream = r.Stream || n > 0
	}
	return nil
}

// array reads a JSON array, which is a stream if it starts with an event of
// Gemini's. Any other is a list of things, whose errors are not the reply's.
func (r *reader) array(body []byte) error {
	dec := json.NewDecoder(bytes.NewReader(body))
	_, _ = dec.Token() // the bracket that the caller saw
	var text json.RawMessage
	for first := true; dec.More(); first = false {
		if err := dec.Decode(&text); err != nil {
			return unexpected(err)
		}
		if first {
			var e event
			_ = json.Unmarshal(text, &e) // whatever has another shape is skipped
			r.gemini(&e)
			r.Stream = r.Known
			// Google sends an error that comes before any event as an array of one.
			r.Failed = e.Error.isGoogles()
		}
		if r.Stream {
			r.event(text)
		}
	}
	_, err := dec.Token()
	return unexpected(err)
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
