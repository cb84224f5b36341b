package faithful

import (
	"cmp"
	"fmt"
	"reflect"
)

// A loss is a place where JSON drops data. Plans share them, so they never change.
type loss struct {
	path   string // such as ".Lines[].cents"
	reason string // the cause and the cure
}

func lossf(format string, args ...any) *loss { return &loss{reason: fmt.Sprintf(format, args...)} }

// under returns l as seen from one step further out.
func (l *loss) under(step string) *loss {
	if l == nil {
		return nil
	}
	return &loss{step + l.path, l.reason}
}

// in returns l as an error whose path starts at root.
func (l *loss) in(root reflect.Type) error {
	if l == nil {
		return nil
	}
	if root.Kind() == reflect.Pointer {
		root = root.Elem()
	}
	return fmt.Errorf("%s%s: %s", cmp.Or(deref(root).Name(), "value"), l.path, l.reason)
}

func unexported(owner reflect.Type) *loss {
	return lossf("JSON leaves out an unexported field: export it, tag it `json:\"-\"`, or give %v a MarshalJSON (and for a result an UnmarshalJSON)", owner)
}

func clashing(name string) *loss {
	return lossf("JSON leaves it out because another field is also named %q: give it another name in its tag, or tag it `json:\"-\"`", name)
}

func eclipsed(owner reflect.Type, method string, from reflect.StructField) *loss {
	return lossf("JSON leaves it out because %v takes its %s from the embedded %v: give the embedded field a name, or the type its own %[2]s", owner, method, from.Type)
}

func needsPointer(t reflect.Type) *loss {
	return lossf("JSON can't call the marshaler of *%v on a copy, and leaves out its data: use a pointer to it", t)
}

func noWayBack(t reflect.Type, method string) *loss {
	return lossf("JSON can't read back what the %s of %v writes: give the type an UnmarshalJSON that can, or tag the field `json:\"-\"`", method, t)
}

func unreadable(t reflect.Type) *loss {
	return lossf("the unmarshaler of %v can't read back what JSON writes for it: give the type a MarshalJSON to match, or tag the field `json:\"-\"`", t)
}

func nilEmbedded(t reflect.Type) *loss {
	return lossf("JSON can't make the embedded %v to read into: embed it without the pointer, or give the field an exported name", t)
}

func abstract(t reflect.Type) *loss {
	return lossf("JSON can't tell which type to read into the interface %v: use a concrete type, tag the field `json:\"-\"`, or give the type that holds it a MarshalJSON and an UnmarshalJSON", t)
}

func unsupported(t reflect.Type) *loss {
	return lossf("JSON can't hold a %v: tag the field `json:\"-\"`, or give the type that holds it a MarshalJSON and an UnmarshalJSON", t)
}

func badKey(t reflect.Type) *loss {
	return lossf("JSON can't bring back a map key of type %v: use a string or an integer, or give the type a MarshalText and an UnmarshalText", t)
}

var (
	rounded = lossf("an integer beyond 2^53 in an `any` comes back as a rounded float64: give the field a concrete type, or make the number a string")
	mangled = lossf("JSON changes a string that is not UTF-8: use a []byte, or strings.ToValidUTF8")
)
