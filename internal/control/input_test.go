package control

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

// What decode accepts, it reads as encoding/json does.
func FuzzDecode(f *testing.F) {
	for _, seed := range []string{
		`{"paths":["/a","/\u00e9"],"force":true,"host":null}`, `{"paths":1}`, `{"host":"a","host":"b"}`, `{"":{}}`, `[]`, `{`, "\xff\xfe{\x00}\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var got, want WarmRequest
		if err := decode(body, &got); err != nil {
			if p := problemFor(err); p.Status != 400 || strings.HasSuffix(p.Detail, " ") {
				t.Errorf("refused with %+v", p)
			}
			return
		}
		if json.Valid(body) && !strings.Contains(string(body), "\uFEFF") {
			if err := json.Unmarshal(body, &want); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("decoded %+v, and encoding/json %+v, %v", got, want, err)
			}
		}
	})
}
