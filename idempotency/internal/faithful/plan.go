package faithful

import (
	"encoding/json"
	"reflect"
	"slices"
	"sync"
)

// A role says what is asked of a value.
type role int

const (
	asInput   role = iota // its JSON shows all its data
	asUntyped             // that, and the JSON survives being read into an `any`
	asResult              // it comes back as its own type, and the type shows it
	asSpare               // as asResult, but the type's faults count only in a value that is there
	asEncoded             // it can be written; reading is up to an unmarshaler further out
)

// A subject is a type in the place where it is met.
type subject struct {
	typ         reflect.Type
	role        role
	addressable bool // JSON can call the methods of its pointer
}

// A node says what to look at in the values of a subject.
type node struct {
	check   func(reflect.Value) *loss
	dynamic bool // an interface, whose content is planned when it is met
	content role // of that content
	edges   []edge
	suspect bool // some value may fail here or further in
}

// An edge leads to a field, or else to a map's keys, or else to the elements.
type edge struct {
	step  string
	index []int
	keys  bool
	to    *node
}

type plan struct {
	root *node
	err  error // what the type alone shows
}

var plans sync.Map // subject → *plan

func planFor(s subject) *plan {
	if p, ok := plans.Load(s); ok {
		return p.(*plan)
	}
	b := planner{nodes: map[subject]*node{}}
	p := &plan{root: b.node(s, "")}
	p.err = b.refusal.in(s.typ)
	b.prune()
	plans.Store(s, p)
	return p
}

type planner struct {
	nodes   map[subject]*node
	refusal *loss // the first
}

// A site is a node in the making.
type site struct {
	*planner
	subject
	n    *node
	path string
}

func (b *planner) node(s subject, path string) *node {
	if b.nodes[s] == nil {
		b.nodes[s] = new(node)
		site{b, s, b.nodes[s], path}.plan()
	}
	return b.nodes[s]
}

// prune cuts the edges that lead to no check. Types can be recursive, so suspicion
// spreads until it settles.
func (b *planner) prune() {
	for spread := true; spread; {
		spread = false
		for _, n := range b.nodes {
			if !n.suspect && (n.check != nil || n.dynamic || slices.ContainsFunc(n.edges, func(e edge) bool { return e.to.suspect })) {
				n.suspect, spread = true, true
			}
		}
	}
	for _, n := range b.nodes {
		n.edges = slices.DeleteFunc(n.edges, func(e edge) bool { return !e.to.suspect })
	}
}

func (s site) comesBack() bool { return s.role == asResult || s.role == asSpare }

func (s site) plan() {
	switch kind := s.typ.Kind(); {
	case kind == reflect.Interface:
		s.planInterface()
	case kind == reflect.Pointer:
		s.follow(edge{}, subject{s.typ.Elem(), s.role, true})
	case isMachinery(s.typ):
	case s.comesBack():
		s.planResult()
	default:
		s.planWriting()
	}
}

func (s site) planInterface() {
	switch {
	case s.role == asEncoded:
	case s.comesBack() && s.typ.NumMethod() > 0:
		s.refuse(abstract(s.typ))
	case s.comesBack():
		s.n.dynamic, s.n.content = true, asUntyped
	default:
		s.n.dynamic, s.n.content = !isMachinery(s.typ), s.role
	}
}

// planWriting plans for a value that needn't come back as its own type.
func (s site) planWriting() {
	m := marshaler(s.typ, s.addressable)
	if m == nil {
		s.planKind()
		return
	}
	if s.role == asUntyped && m == marshalJSON {
		s.n.check = checkNumbers
	}
	if from, ok := m.promotedFrom(s.typ); ok {
		s.planPromoted(m, from)
	}
}

// planPromoted plans for a struct that JSON takes for its embedded field from.
func (s site) planPromoted(m *method, from reflect.StructField) {
	for _, f := range siblingsOf(s.typ, m, from) {
		s.drop(f)
	}
	s.follow(edge{step: "." + from.Name, index: from.Index}, subject{from.Type, s.role, s.addressable})
}

// planKind plans for a value that encoding/json handles by its own rules.
func (s site) planKind() {
	switch s.typ.Kind() {
	case reflect.Struct:
		s.planStruct()
	case reflect.Slice:
		s.follow(edge{step: "[]"}, subject{s.typ.Elem(), s.role, true})
	case reflect.Array:
		s.follow(edge{step: "[]"}, subject{s.typ.Elem(), s.role, s.addressable})
	case reflect.Map:
		s.planKeys()
		s.follow(edge{step: "[]"}, subject{s.typ.Elem(), s.role, false})
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		if s.role != asInput {
			s.refuse(unsupported(s.typ))
		}
	case reflect.Int, reflect.Int64, reflect.Uint, reflect.Uint64, reflect.Uintptr:
		if s.role == asUntyped {
			s.n.check = checkInteger
		}
	case reflect.String:
		if s.role == asUntyped && s.typ == reflect.TypeFor[json.Number]() {
			s.n.check = checkNumbers
		} else if s.role != asInput { // package canonical refuses such input, whatever the options
			s.n.check = checkText
		}
	default:
	}
}

func (s site) planStruct() {
	for _, f := range fieldsOf(s.typ) {
		if f.dropped != nil {
			if !s.addressable && marshaler(s.typ, true) != nil {
				f.dropped = needsPointer(s.typ)
			}
			s.drop(f)
			continue
		}
		if f.unmade != nil && s.comesBack() {
			s.refuse(f.unmade)
		}
		inner := subject{f.Type, s.role, s.addressable || f.indirect}
		switch kind := f.Type.Kind(); {
		case f.has("omitzero") && (kind == reflect.Func || kind == reflect.Chan):
			continue // JSON meets it only if it is set, and then says so
		case s.role == asResult && oftenEmpty(f):
			inner.role = asSpare
		case s.role == asUntyped && f.has("string") && isInteger(deref(f.Type)) && marshaler(deref(f.Type), true) == nil:
			continue
		}
		s.follow(edge{step: f.path, index: f.Index}, inner)
	}
}

func (s site) planKeys() {
	key := s.typ.Key()
	plain := key.Kind() == reflect.String || isInteger(key)
	writes := key.Kind() != reflect.String && firstOf(key, false, marshalText) != nil
	reads := reflect.PointerTo(key).Implements(unmarshalText.iface)
	switch _, promoted := marshalText.promotedFrom(key); {
	case s.role != asInput && !plain && !writes, s.comesBack() && writes && !reads:
		s.refuse(badKey(key).under("[key]"))
	case key.Kind() == reflect.String: // written as it is, whatever its methods
		s.follow(edge{step: "[key]", keys: true}, subject{reflect.TypeFor[string](), s.role, false})
	case writes && promoted:
		s.follow(edge{step: "[key]", keys: true}, subject{key, s.role, false})
	}
}

func isInteger(t reflect.Type) bool { return reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr }

func (s site) follow(e edge, inner subject) {
	e.to = s.node(inner, s.path+e.step)
	s.n.edges = append(s.n.edges, e)
}

// drop plans for a field that JSON leaves out.
func (s site) drop(f field) {
	switch {
	case s.role == asEncoded:
	case s.role == asResult && !f.shadowed && !oftenEmpty(f):
		s.refuse(f.dropped.under(f.path))
	default:
		s.requireEmpty(f, f.dropped)
	}
}

func (s site) requireEmpty(f field, l *loss) {
	check := func(v reflect.Value) *loss {
		if holdsData(v) {
			return l
		}
		return nil
	}
	s.n.edges = append(s.n.edges, edge{step: f.path, index: f.Index, to: &node{check: check, suspect: true}})
}

// refuse rules out the type, or in a role that goes by values, each one met.
func (s site) refuse(l *loss) {
	switch {
	case s.role != asResult && s.role != asEncoded:
		s.n.check = func(reflect.Value) *loss { return l }
	case s.refusal == nil:
		s.refusal = l.under(s.path)
	}
}
