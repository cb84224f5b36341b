package app

import "testing"

func TestKeyAt(t *testing.T) {
	for _, tt := range []struct{ body, path, want string }{
		{`{"id": "a\u002db"}`, "id", "a-b"},
		{"\ufeff" + `{"order": {"id": 9007199254740993 }}`, "order.id", "9007199254740993"},
		{`{"items": [{"id": 1}, {"id": 2}]}`, "items.1.id", "2"},
		{`{"items": {"1": "x"}}`, "items.1", "x"},
		{`{"items": [1]}`, "items.1", ""},
		{`{"items": [1]}`, "items.-1", ""},
		{`{"ID": "a"}`, "id", ""},
		{`{"id": null}`, "id", ""},
		{`{"id": true}`, "id", ""},
		{`{"id": {"a": 1}}`, "id", ""},
		{`{"id": "a"}`, "id.more", ""},
		{`{"id": "a"`, "id", ""},
		{`id=a`, "id", ""},
	} {
		if got := keyAt([]byte(tt.body), tt.path); got != tt.want {
			t.Errorf("%s of %s is %q, want %q", tt.path, tt.body, got, tt.want)
		}
	}
}
