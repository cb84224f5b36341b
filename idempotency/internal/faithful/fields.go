package faithful

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// A field belongs to a struct, or to one embedded in it.
type field struct {
	reflect.StructField // with an Index from the outermost struct

	owner    reflect.Type
	path     string
	name     string // in JSON; empty if it has none
	tagged   bool   // the name is from the tag
	indirect bool   // behind an embedded pointer
	unmade   *loss  // set if JSON can't allocate that pointer
	dropped  *loss  // set if JSON leaves the field out
	shadowed bool   // dropped for a shallower field, which is often meant
}

func (f field) has(option string) bool {
	return slices.Contains(strings.Split(f.Tag.Get("json"), ",")[1:], option)
}

// fieldsOf lists the fields that encoding/json writes for the struct t, and those
// with room for data that it drops.
func fieldsOf(t reflect.Type) []field {
	fields := flatten(t, field{}, nil)
	byName := map[string][]*field{}
	for i, f := range fields {
		if f.name != "" {
			byName[f.name] = append(byName[f.name], &fields[i])
		}
	}
	for name, rivals := range byName {
		for _, f := range rivals {
			for _, rival := range rivals {
				shallower := len(rival.Index) < len(f.Index)
				if shallower || rival != f && len(rival.Index) == len(f.Index) && (rival.tagged || !f.tagged) {
					f.dropped, f.shadowed = clashing(name), f.shadowed || shallower
				}
			}
		}
	}
	return slices.DeleteFunc(fields, func(f field) bool { return f.dropped != nil && exempt(f.owner, f.StructField, nil) })
}

// flatten lists the fields of t, which is embedded as parent in the outer types.
func flatten(t reflect.Type, parent field, outer []reflect.Type) (fields []field) {
	outer = append(outer, t)
	for sf := range t.Fields() {
		if sf.Tag.Get("json") == "-" {
			continue
		}
		f := field{StructField: sf, owner: t, path: parent.path + "." + sf.Name, indirect: parent.indirect, unmade: parent.unmade}
		f.Index = slices.Concat(parent.Index, sf.Index)
		name, inner := tagName(sf), deref(sf.Type)
		embedded := sf.Anonymous && inner.Kind() == reflect.Struct
		if embedded && inner != sf.Type && !sf.IsExported() {
			f.unmade = nilEmbedded(sf.Type).under(f.path)
		}
		switch {
		case !embedded && !sf.IsExported():
			f.dropped = unexported(t)
		case !embedded || name != "":
			f.name, f.tagged = cmp.Or(name, sf.Name), name != ""
		case isMachinery(inner):
			continue
		case slices.Contains(outer, inner):
			f.dropped, f.shadowed = clashing(sf.Name), true
		default:
			f.indirect = f.indirect || inner != sf.Type
			fields = append(fields, flatten(inner, f, outer)...)
			continue
		}
		fields = append(fields, f)
	}
	return fields
}

// tagName returns the name in f's tag, if encoding/json accepts it.
func tagName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	for _, c := range name {
		if !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", c) {
			return ""
		}
	}
	return name
}

// siblingsOf lists the fields that t loses by taking m from the embedded field from.
func siblingsOf(t reflect.Type, m *method, from reflect.StructField) (fields []field) {
	for sf := range t.Fields() {
		if sf.Name != from.Name && !exempt(t, sf, nil) {
			fields = append(fields, field{StructField: sf, owner: t, path: "." + sf.Name, dropped: eclipsed(t, m.name, from)})
		}
	}
	return fields
}
