package faithful_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/regen/regen/idempotency/internal/faithful"
)

// leaves are what random values are built from. Some come back and some don't.
var leaves = []any{
	true, "a", 1.5, 7, int64(1)<<53 + 1, uint64(1<<64 - 1), []byte("b"), noon, *big.NewInt(9), UUID{1},
	Day{noon}, Event{noon, "a"}, Embeds{inner{1}}, Padded{1}, Shadow{ID: 1}, Decimal{big.NewInt(5)},
	1i, "\xff", Line{"a", 1}, Stamped{noon, "a"}, Both{Left{1}, Right{2}}, Shadow{Left{1}, 2}, EmbedPtr{&inner{1}},
	Level(1), Quoted(1), Parsed(1), Sealed{1}, Opened{1}, Renamed{1}, struct{ S fmt.Stringer }{noon},
}

// randomValue returns a value, and whether it has an `any` in it.
func randomValue(r *rand.Rand, depth int) (v reflect.Value, untyped bool) {
	if depth == 0 {
		return reflect.ValueOf(leaves[r.IntN(len(leaves))]), false
	}
	item, untyped := randomValue(r, r.IntN(depth))
	switch t := item.Type(); r.IntN(6) {
	case 0:
		v = reflect.New(t)
		v.Elem().Set(item)
	case 1:
		v = reflect.Append(reflect.Zero(reflect.SliceOf(t)), item)
	case 2:
		v = reflect.New(reflect.ArrayOf(1, t)).Elem()
		v.Index(0).Set(item)
	case 3:
		key := reflect.ValueOf([]any{"k", "\xff", 1, UUID{2}, Level(1), 1.5}[r.IntN(6)])
		v = reflect.MakeMap(reflect.MapOf(key.Type(), t))
		v.SetMapIndex(key, item)
	case 4:
		return reflect.ValueOf(Box{item.Interface()}), true
	default:
		other, also := randomValue(r, r.IntN(depth))
		tags := []reflect.StructTag{``, `json:"A"`, `json:"B"`, `json:"x"`, `json:"'"`, `json:",omitempty"`}
		v = reflect.New(reflect.StructOf([]reflect.StructField{
			{Name: "A", Type: t, Tag: tags[r.IntN(len(tags))]},
			{Name: "B", Type: other.Type(), Tag: tags[r.IntN(len(tags))]},
		})).Elem()
		v.Field(0).Set(item)
		v.Field(1).Set(other)
		untyped = untyped || also
	}
	return v, untyped
}

func TestWhatIsAcceptedComesBack(t *testing.T) {
	const runs = 5000
	r := rand.New(rand.NewPCG(1, 2))
	accepted := 0
	for range runs {
		v, untyped := randomValue(r, 4)
		result, back := reflect.New(v.Type()), reflect.New(v.Type()).Interface()
		result.Elem().Set(v)
		if faithful.Type(v.Type()) != nil || faithful.Value(result.Interface()) != nil {
			continue
		}
		accepted++
		text, err := json.Marshal(result.Interface())
		if err == nil {
			err = json.Unmarshal(text, back)
		}
		if err != nil {
			t.Fatalf("%#v: %v", v, err)
		}
		// An `any` comes back as maps and float64s, so only its JSON can be the same.
		if untyped {
			again, err := json.Marshal(back)
			if err != nil || !reflect.DeepEqual(exact(t, text), exact(t, again)) {
				t.Fatalf("%s came back as %s (%v)", text, again, err)
			}
		} else if !reflect.DeepEqual(result.Interface(), back) {
			t.Fatalf("%#v came back from %s as %#v", v, text, back)
		}
	}
	if accepted < runs/5 || accepted > runs*4/5 {
		t.Errorf("%d of %d values were accepted: too lopsided to show much", accepted, runs)
	}
}

func exact(t *testing.T, text []byte) (v any) {
	t.Helper()
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	if err := dec.Decode(&v); err != nil {
		t.Fatal(err)
	}
	return v
}
