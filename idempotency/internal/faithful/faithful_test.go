package faithful_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/idempotency/internal/faithful"
)

type (
	Order struct{ Lines []Line }
	Line  struct {
		SKU   string
		cents int
	}
	Wired struct {
		sync.Mutex
		ID    string
		Ctx   context.Context
		Skip  Line `json:"-"`
		_     int
		mark  struct{}
		once  *sync.Once
		done  chan int
		hooks []func()
		ctx   context.Context
		log   *slog.Logger
		extra any
	}
	Stamped struct {
		time.Time
		Note string
	}
	Restamped struct{ Stamped }
	Day       struct{ time.Time }
	Event     struct { // has methods of its own
		time.Time
		Note string
	}
	Dated[T any] struct {
		time.Time
		Item T
	}
	Left  struct{ ID int }
	Right struct{ ID int }
	Both  struct {
		Left
		Right
	}
	Shadow struct {
		Left
		ID int
	}
	inner    struct{ N int }
	Embeds   struct{ inner }
	EmbedPtr struct{ *inner }
	Ring     struct {
		Next, Prev *Ring
		Any        any
		n          int
	}
	Tree struct {
		Kids []*Tree
		Name string
	}
	Box      struct{ V any }
	Level    int                   // written as text
	Quoted   int                   // written as a JSON string
	Parsed   int                   // read from text
	Sealed   struct{ n int }       // written only
	Opened   struct{ n int }       // read only
	Padded   struct{ N int }       // written with one more member
	Renamed  struct{ N int }       // written under another name
	Restored struct{ Cause error } // read by its own method
	Extended struct {
		Restored
		Note string
	}
)

func (e Event) MarshalJSON() ([]byte, error) { return json.Marshal([]any{e.Time, e.Note}) }
func (e *Event) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&e.Time, &e.Note})
}
func (d Dated[T]) MarshalJSON() ([]byte, error) { return json.Marshal([]any{d.Time, d.Item}) }
func (d *Dated[T]) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&d.Time, &d.Item})
}
func (l Level) MarshalText() ([]byte, error)   { return fmt.Appendf(nil, "L%d", l), nil }
func (q Quoted) MarshalJSON() ([]byte, error)  { return json.Marshal(strconv.Itoa(int(q))) }
func (*Parsed) UnmarshalText([]byte) error     { return nil }
func (s Sealed) MarshalJSON() ([]byte, error)  { return fmt.Appendf(nil, `{"n":%d}`, s.n), nil }
func (o *Opened) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, &o.n) }
func (p Padded) MarshalJSON() ([]byte, error)  { return fmt.Appendf(nil, `{"N":%d,"v":1}`, p.N), nil }
func (r Renamed) MarshalJSON() ([]byte, error) { return fmt.Appendf(nil, `{"count":%d}`, r.N), nil }
func (*Restored) UnmarshalJSON([]byte) error   { return nil }

// A verdict is the start of the error that a value must get, or "" for none.
type verdict struct {
	value any
	want  string
}

func expect(t *testing.T, check func(any) error, verdicts []verdict) {
	t.Helper()
	for i, v := range verdicts {
		if err := check(v.value); (err == nil) != (v.want == "") || err != nil && !strings.HasPrefix(err.Error(), v.want) {
			t.Errorf("case %d, a %T: got %v, want %q", i, v.value, err, v.want)
		}
	}
}

func typeOf(v any) error { return faithful.Type(reflect.TypeOf(v)) }

var noon = time.Date(2020, 1, 2, 12, 0, 0, 0, time.UTC)

func TestInput(t *testing.T) {
	lines := []Line{{}, {cents: 1}}
	expect(t, faithful.Input, []verdict{
		{nil, ""},
		{(*Order)(nil), ""},
		{Order{[]Line{{SKU: "a"}}}, ""},
		{&Order{lines}, "Order.Lines[].cents: JSON leaves out an unexported field: export it, tag it `json:\"-\"`, or give faithful_test.Line a MarshalJSON"},
		{[][]Line{lines[:1], lines}, "value[][].cents"},
		{map[string]any{"secret": [1]Line{{cents: 1}}}, "value[][].cents"},
		{&Wired{
			Ctx: t.Context(), Skip: lines[1], mark: struct{}{}, once: new(sync.Once), done: make(chan int),
			hooks: []func(){nil}, ctx: t.Context(), log: slog.Default(), extra: func() {},
		}, ""},
		{&Wired{extra: 0}, "Wired.extra"},
		{struct{ set map[int]struct{} }{map[int]struct{}{}}, ""},
		{struct{ set map[int]struct{} }{map[int]struct{}{1: {}}}, "value.set"},
		{Sealed{1}, ""},
		{Opened{1}, "Opened.n"},
		{Day{noon}, ""},
		{Event{noon, "a"}, ""},
		{Dated[int]{noon, 1}, ""},
		{Stamped{Time: noon}, ""},
		{Stamped{noon, "a"}, "Stamped.Note: JSON leaves it out because faithful_test.Stamped takes its MarshalJSON from the embedded time.Time"},
		{&Restamped{Stamped{noon, "a"}}, "Restamped.Stamped.Note"},
		{map[Stamped]int{{noon, "a"}: 1}, "value[key].Note"},
		{Both{}, ""},
		{Both{Right: Right{1}}, `Both.Right.ID: JSON leaves it out because another field is also named "ID"`},
		{Shadow{ID: 1}, ""},
		{Shadow{Left{1}, 2}, "Shadow.Left.ID"},
		{EmbedPtr{&inner{1}}, ""},
		{struct{ *Line }{}, ""},
		{struct{ *Line }{&lines[1]}, "value.Line.cents"},
		{&struct{ N big.Int }{*big.NewInt(1)}, ""},
		{struct{ N big.Int }{*big.NewInt(1)}, "value.N.abs: JSON can't call the marshaler of *big.Int on a copy"},
		{Box{int64(1) << 60}, ""},
	})
}

func TestType(t *testing.T) {
	expect(t, typeOf, []verdict{
		{nil, ""},
		{Tree{}, ""},
		{Box{}, ""},
		{Order{}, "Order.Lines[].cents: JSON leaves out an unexported field"},
		{struct{ Err error }{}, "value.Err: JSON can't tell which type to read into the interface error"},
		{&Wired{}, "Wired.Ctx"},
		{struct{ C chan int }{}, "value.C: JSON can't hold a chan int"},
		{map[string]func(){}, "value[]: JSON can't hold"},
		{1i, "complex128: JSON can't hold"},
		{struct {
			F func() `json:"-"`
			G func() `json:",omitzero"`
		}{}, ""},
		{map[int]int{}, ""},
		{map[time.Time]int{}, ""},
		{map[float64]int{}, "value[key]"},
		{map[Day]int{}, ""},
		{Level(0), "Level: JSON can't read back what the MarshalText"},
		{Quoted(0), "Quoted: JSON can't read back what the MarshalJSON"},
		{Sealed{}, "Sealed: JSON can't read back"},
		{Parsed(0), "Parsed: the unmarshaler"},
		{Opened{}, "Opened: the unmarshaler"},
		{Padded{}, ""},
		{Restored{}, ""},
		{Extended{}, "Extended.Note: JSON leaves it out because faithful_test.Extended takes its UnmarshalJSON"},
		{Day{}, ""},
		{Event{}, ""},
		{Dated[string]{}, ""},
		{Stamped{}, "Stamped.Note"},
		{Restamped{}, "Restamped.Stamped.Note"},
		{struct{ *time.Time }{}, "value.Time: JSON can't make"},
		{Both{}, "Both.Left.ID"},
		{Shadow{}, ""},
		{Embeds{}, ""},
		{EmbedPtr{}, "EmbedPtr.inner: JSON can't make"},
		{struct{ N big.Int }{}, ""},
		{map[string]big.Int{}, "value[]: JSON can't call the marshaler"},
	})
}

func TestValue(t *testing.T) {
	const rounded = "Box.V: an integer beyond 2^53"
	expect(t, faithful.Value, []verdict{
		{nil, ""},
		{Box{}, ""},
		{int64(1) << 60, ""},
		{new(any(int64(1) << 60)), "value: an integer beyond 2^53"},
		{Box{int64(1) << 53}, ""},
		{Box{int64(1)<<53 + 1}, rounded},
		{Box{int64(-1)<<53 - 1}, rounded},
		{Box{uint64(1) << 63}, rounded},
		{Box{1e20}, ""},
		{Box{json.Number("9007199254740993")}, rounded},
		{Box{json.RawMessage(`[{"id":9007199254740993}]`)}, rounded},
		{Box{json.RawMessage(`["9007199254740993",1e99,0.5,-0,100000000000000000000]`)}, ""},
		{Box{big.NewInt(1<<53 + 1)}, rounded},
		{Box{struct {
			ID int64 `json:",string"`
		}{1 << 60}}, ""},
		{Box{noon}, ""},
		{Box{Line{SKU: "a"}}, ""},
		{Box{[]any{Line{cents: 1}}}, "Box.V[].cents"},
		{Box{errors.New("no")}, "Box.V.s"},
		{Box{func() {}}, "Box.V: JSON can't hold"},
		{Shadow{ID: 1}, ""},
		{Shadow{Left{1}, 2}, "Shadow.Left.ID"},
		{Padded{1}, ""},
		{Renamed{1}, "Renamed: JSON can't read back"},
		{"café \ufffd", ""},
		{[]byte("caf\xe9"), ""},
		{"café"[:4], ""},
		{"€5 or 5€"[1:11], ""},
		{"caf\xe9s", "string: JSON changes a string that is not UTF-8"},
		{&Tree{Kids: []*Tree{{Name: "café"[:4] + "..."}}}, "Tree.Kids[].Name: JSON changes"},
		{map[string]int{"\xff": 1}, "value[key]: JSON changes"},
		{Box{map[string]any{"a": "\xff"}}, "Box.V[]: JSON changes"},
	})
}

func TestCycles(t *testing.T) {
	a, b := new(Ring), new(Ring)
	m, s := map[string]any{}, []any{nil}
	m["m"], s[0] = m, s
	*a, *b = Ring{b, b, m, 0}, Ring{a, a, s, 0}
	expect(t, faithful.Input, []verdict{{a, ""}})
	expect(t, faithful.Value, []verdict{{Box{a}, ""}})
	b.n = 1
	expect(t, faithful.Input, []verdict{{a, "Ring.Next.n"}})
}

func TestCleanTypesAreNotWalked(t *testing.T) {
	type Counts struct {
		Kids []*Counts
		N    int
	}
	tree := new(Counts)
	for range 100 {
		tree = &Counts{Kids: []*Counts{tree}}
	}
	if n := testing.AllocsPerRun(10, func() { _, _ = faithful.Input(tree), faithful.Value(tree) }); n > 2 {
		t.Errorf("%v allocations: the walk has noted the pointers it passed", n)
	}
}
