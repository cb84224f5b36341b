package faithful

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"
)

// checkText accepts text that was cut inside a character, as s[:n] does: that
// character was lost already.
func checkText(v reflect.Value) *loss {
	s := v.String()
	for n := 1; n < utf8.UTFMax && s != "" && !utf8.RuneStart(s[0]); n++ {
		s = s[1:]
	}
	for n := 1; n < utf8.UTFMax && n <= len(s); n++ {
		if !utf8.FullRuneInString(s[len(s)-n:]) {
			s = s[:len(s)-n]
			break
		}
	}
	if !utf8.ValidString(s) {
		return mangled
	}
	return nil
}

// maxExact is where float64 starts to skip integers.
const maxExact = 1 << 53

func checkInteger(v reflect.Value) *loss {
	if v.CanInt() && (v.Int() > maxExact || v.Int() < -maxExact) || v.CanUint() && v.Uint() > maxExact {
		return rounded
	}
	return nil
}

// checkNumbers looks through the JSON that v writes for itself, as a *big.Int or
// a json.RawMessage does, for an integer whose digits a float64 would change.
func checkNumbers(v reflect.Value) *loss {
	text, _ := encode(v)
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	for {
		token, err := dec.Token()
		if err != nil {
			return nil
		}
		if n, ok := token.(json.Number); ok && !strings.ContainsAny(string(n), ".eE") {
			if f, _ := n.Float64(); strconv.FormatFloat(f, 'f', -1, 64) != string(n) {
				return rounded
			}
		}
	}
}
