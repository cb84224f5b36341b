package settings

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// A field is a struct field with a tag `key:"KEY,FORMAT,KEY FORMAT"`. The format
// is that of its value, or of each value in a list or a map; it is empty for
// structs. The key format is that of a map's keys.
type field struct {
	index     int
	typ       reflect.Type
	key       string
	format    format
	keyFormat format
	required  bool
	short     bool // a plain value in place of the whole struct sets this field
}

func fields(t reflect.Type) []field {
	var all []field
	for i := range t.NumField() {
		f := t.Field(i)
		if tag, ok := f.Tag.Lookup("key"); ok {
			parts := strings.Split(tag+",,", ",")
			all = append(all, field{
				index: i, typ: f.Type, key: parts[0], format: formats[parts[1]], keyFormat: formats[parts[2]],
				required: f.Tag.Get("required") != "", short: f.Tag.Get("short") != "",
			})
		}
	}
	return all
}

func keys(t reflect.Type) []string {
	var all []string
	for _, f := range fields(t) {
		all = append(all, f.key)
	}
	return all
}

func keysOf[T any]() []string { return keys(reflect.TypeFor[T]()) }

// flat reports whether one string, as from a flag, can set the field.
func (f field) flat() bool { return f.format.parse != nil && f.typ.Kind() != reflect.Map }

// set parses text into v. A list takes values with commas between them. The
// error reads on from the value: `"x" ` + "is not a duration...".
func (f field) set(v reflect.Value, text string) error {
	if v.Kind() == reflect.Slice {
		items := []string{text}
		if !f.format.commas {
			items = strings.FieldsFunc(strings.TrimSpace(text), func(r rune) bool { return r == ',' })
		}
		v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
		for i, item := range items {
			if err := f.set(v.Index(i), item); err != nil {
				return err
			}
		}
		return nil
	}

	text = strings.TrimSpace(text)
	if strings.HasPrefix(text, "“") || strings.HasPrefix(text, "‘") {
		return errors.New(`is in curly quotes: use straight ones (")`)
	}
	parsed, err := f.format.parse(text)
	if err != nil {
		return err
	}
	value := reflect.ValueOf(parsed)
	if v.Kind() == reflect.Pointer && value.Kind() != reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	v.Set(value.Convert(v.Type()))
	return nil
}

// show quotes a value for an error, unless it may be or hold a password.
func (f field) show(text string) string {
	if f.format.hidden || strings.Contains(text, "@") {
		return "the value"
	}
	return strconv.Quote(fmt.Sprintf("%.80s", text))
}
