package canonical

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"
)

// checkVisible finds the two things that encoding/json flattens in silence, and
// that would give different inputs one key: bytes in a string that are not UTF-8,
// and a struct with nothing exported. v has been encoded, so it has no cycle.
func checkVisible(v reflect.Value) error {
	if !v.IsValid() || encodesItself(v) {
		return nil
	}
	switch v.Kind() {
	case reflect.String:
		if !utf8.ValidString(v.String()) {
			return errors.New("a string is not valid UTF-8, which JSON can't hold: pass it as []byte")
		}
	case reflect.Pointer, reflect.Interface:
		return checkVisible(v.Elem())
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			if err := checkVisible(v.Index(i)); err != nil {
				return err
			}
		}
	case reflect.Map:
		for entry := v.MapRange(); entry.Next(); {
			if err := errors.Join(checkVisible(entry.Key()), checkVisible(entry.Value())); err != nil {
				return err
			}
		}
	case reflect.Struct:
		return checkFields(v)
	default:
	}
	return nil
}

func checkFields(v reflect.Value) error {
	exported := v.Type().Size() == 0
	for _, field := range reflect.VisibleFields(v.Type()) {
		exported = exported || field.IsExported()
		// An embedded struct is looked at through its promoted fields.
		if !field.IsExported() || field.Anonymous || ignored(v.Type(), field.Index) {
			continue
		}
		if value, err := v.FieldByIndexErr(field.Index); err == nil {
			if err := checkVisible(value); err != nil {
				return err
			}
		}
	}
	if !exported {
		return fmt.Errorf("JSON sees no field of %v, so all its values look alike: export them", v.Type())
	}
	return nil
}

// ignored reports whether a field, or one that it is promoted through, is tagged "-".
func ignored(t reflect.Type, index []int) bool {
	for i := range index {
		if t.FieldByIndex(index[:i+1]).Tag.Get("json") == "-" {
			return true
		}
	}
	return false
}

func encodesItself(v reflect.Value) bool {
	t := v.Type()
	if v.CanAddr() && t.Kind() != reflect.Pointer {
		t = reflect.PointerTo(t)
	}
	return t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}
