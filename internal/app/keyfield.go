package app

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
)

// keyAt returns the string or number at a dotted path in a JSON body, or "". A
// number keeps its spelling, so that no two long ids are rounded to one.
func keyAt(body []byte, path string) string {
	value := json.RawMessage(bytes.TrimPrefix(body, []byte("\ufeff")))
	for step := range strings.SplitSeq(path, ".") {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		if json.Unmarshal(value, &object) == nil {
			value = object[step]
		} else if i, err := strconv.Atoi(step); err == nil && json.Unmarshal(value, &list) == nil && i >= 0 && i < len(list) {
			value = list[i]
		} else {
			return ""
		}
	}
	var text string
	var number json.Number
	if json.Unmarshal(value, &text) != nil && json.Unmarshal(value, &number) == nil {
		return number.String()
	}
	return text
}
