package faithful

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
)

// planResult plans for a value that must come back as its own type. A pair of
// methods is trusted. Half a pair often works, as when a MarshalJSON only adds a
// member, so where the type leaves that open each value is tried.
func (s site) planResult() {
	write, read := marshaler(s.typ, s.addressable), unmarshaler(s.typ)
	switch {
	case read == nil && write == nil:
		s.planKind()
	case read == nil:
		s.planWriteOnly(write)
	default:
		if from, ok := read.promotedFrom(s.typ); ok {
			s.planPromotedRead(write, read, from)
		} else if write == nil {
			s.planReadOnly(read)
		}
	}
}

func (s site) planWriteOnly(write *method) {
	if from, ok := write.promotedFrom(s.typ); ok {
		for _, f := range siblingsOf(s.typ, write, from) {
			s.drop(f)
		}
	}
	l := noWayBack(s.typ, write.name)
	if write == marshalText && s.typ.Kind() != reflect.String || hides(s.typ) || rejectsZero(s.typ) {
		s.refuse(l)
		return
	}
	s.tryEach(l)
}

func (s site) planReadOnly(read *method) {
	isStruct := s.typ.Kind() == reflect.Struct
	switch {
	case marshaler(s.typ, true) != nil && hides(s.typ):
		s.refuse(needsPointer(s.typ))
	case read == unmarshalText && s.typ.Kind() != reflect.String, hides(s.typ) && !shows(s.typ):
		s.refuse(unreadable(s.typ))
	default:
		s.node(subject{s.typ, asEncoded, s.addressable}, s.path)
		if !isStruct {
			s.tryEach(unreadable(s.typ))
		}
	}
}

func (s site) planPromotedRead(write, read *method, from reflect.StructField) {
	if from.Type.Kind() == reflect.Pointer {
		s.refuse(nilEmbedded(from.Type).under("." + from.Name))
	}
	if write != nil {
		if _, promoted := write.promotedFrom(s.typ); promoted {
			s.planPromoted(write, from)
			return
		}
		s.tryEach(noWayBack(s.typ, write.name))
		for _, f := range siblingsOf(s.typ, read, from) {
			s.drop(f)
		}
		return
	}
	s.planPromoted(read, from)
}

// hides reports whether t is a struct with an unexported field for data.
func hides(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && slices.ContainsFunc(fieldsOf(t), func(f field) bool { return f.name == "" })
}

// shows reports whether JSON writes any field of the struct t.
func shows(t reflect.Type) bool {
	return slices.ContainsFunc(fieldsOf(t), func(f field) bool { return f.dropped == nil })
}

// rejectsZero reports whether the JSON of a zero t can't be read into a t.
func rejectsZero(t reflect.Type) bool {
	defer func() { _ = recover() }() // a marshaler needn't expect the zero value
	text, err := json.Marshal(reflect.New(t).Interface())
	return err == nil && json.Unmarshal(text, reflect.New(t).Interface()) != nil
}

// tryEach reports l for a value that comes back neither equal nor with equal JSON.
func (s site) tryEach(l *loss) {
	s.n.check = func(v reflect.Value) *loss {
		text, ok := encode(v)
		if !ok {
			return nil
		}
		back := reflect.New(v.Type())
		if json.Unmarshal(text, back.Interface()) != nil {
			return l
		}
		if reflect.DeepEqual(v.Interface(), back.Elem().Interface()) {
			return nil
		}
		if again, ok := encode(back.Elem()); !ok || !reflect.DeepEqual(decode(text), decode(again)) {
			return l
		}
		return nil
	}
}

// encode returns the JSON of v as it would be written in v's place. A failure is
// for the caller's own json.Marshal to report.
func encode(v reflect.Value) (text []byte, ok bool) {
	if !v.CanInterface() {
		return nil, false
	}
	if v.CanAddr() {
		v = v.Addr()
	}
	text, err := json.Marshal(v.Interface())
	return text, err == nil
}

// decode reads valid JSON, keeping every digit.
func decode(text []byte) (v any) {
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	_ = dec.Decode(&v)
	return v
}
