// Package faithful finds the data that encoding/json loses without a word: in
// parameters, where two inputs would share a key, and in results, where a replay
// would differ from the first answer.
//
// A type's own MarshalJSON or MarshalText is trusted to show what matters, and a
// field tagged `json:"-"` not to matter. An error names the field, the cause and
// the cure, and never quotes a value or a map's key.
package faithful

import "reflect"

// Input returns nil if the JSON of v shows all the data in v. What json.Marshal
// refuses by itself, such as a cycle or an exported func, is left to it.
func Input(v any) error {
	if v == nil {
		return nil
	}
	t := reflect.TypeOf(v)
	return new(walker).walk(planFor(subject{t, asInput, false}).root, reflect.ValueOf(v)).in(t)
}

// Type returns nil unless t shows that a value of it cannot come back from its
// JSON. It assumes that the value is marshaled through a pointer. If a type has a
// MarshalJSON and no way to unmarshal, Type tries the method on a zero value.
func Type(t reflect.Type) error {
	if t == nil {
		return nil
	}
	return planFor(subject{t, asResult, true}).err
}

// Value checks a result whose [Type] passed for what only a value shows: what its
// strings and `any` fields hold, and whether fields that can only come back empty
// are so.
//
// Pass a pointer to the result, as to json.Marshal: a result of type `any` can't
// be told from its content otherwise.
func Value(v any) error {
	if v == nil {
		return nil
	}
	t := reflect.TypeOf(v)
	p := planFor(subject{t, asResult, true})
	if p.err != nil || !p.root.suspect {
		return p.err
	}
	value := reflect.New(t).Elem()
	value.Set(reflect.ValueOf(v))
	return new(walker).walk(p.root, value).in(t)
}
