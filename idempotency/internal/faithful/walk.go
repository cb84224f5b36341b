package faithful

import "reflect"

// A walker takes a value through its plan.
type walker struct{ seen map[visit]bool }

// A visit is a pointer, map or slice under one node. Two slices can start together.
type visit struct {
	node    *node
	address uintptr
	length  int
}

func (w *walker) walk(n *node, v reflect.Value) *loss {
	if !n.suspect {
		return nil
	}
	if v.Kind() == reflect.Interface && v.IsNil() {
		return nil
	}
	if n.dynamic {
		return w.walk(planFor(subject{v.Elem().Type(), n.content, false}).root, v.Elem())
	}
	if n.check != nil {
		if l := n.check(v); l != nil {
			return l
		}
	}
	if len(n.edges) == 0 || !w.enter(n, v) {
		return nil
	}
	for _, e := range n.edges {
		if l := w.cross(e, v); l != nil {
			return l.under(e.step)
		}
	}
	return nil
}

// enter reports whether v has content that the walk has yet to see.
func (w *walker) enter(n *node, v reflect.Value) bool {
	at := visit{node: n}
	switch v.Kind() {
	case reflect.Slice:
		at.length = v.Len()
	case reflect.Pointer, reflect.Map:
	default:
		return true
	}
	if at.address = v.Pointer(); v.IsNil() || w.seen[at] {
		return false
	}
	if w.seen == nil {
		w.seen = map[visit]bool{}
	}
	w.seen[at] = true
	return true
}

func (w *walker) cross(e edge, v reflect.Value) *loss {
	switch v.Kind() {
	case reflect.Pointer:
		return w.walk(e.to, v.Elem())
	case reflect.Struct:
		if field, err := v.FieldByIndexErr(e.index); err == nil { // else behind a nil pointer
			return w.walk(e.to, field)
		}
	case reflect.Map:
		for key, item := range v.Seq2() {
			if e.keys {
				item = key
			}
			if l := w.walk(e.to, item); l != nil {
				return l
			}
		}
	default:
		for i := range v.Len() {
			if l := w.walk(e.to, v.Index(i)); l != nil {
				return l
			}
		}
	}
	return nil
}
