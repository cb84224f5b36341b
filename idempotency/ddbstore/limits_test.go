package ddbstore_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

func TestLimits(t *testing.T) {
	a := open(t)
	put := func(table, name string, body types.AttributeValue) write {
		item := keyOf(name)
		item["body"] = body
		return write{Put: &types.Put{TableName: &table, Item: item}}
	}
	puts := func(n, size int) (writes []write) {
		for i := range n {
			writes = append(writes, put(a.Table, strconv.Itoa(i), text(large[:size])))
		}
		return writes
	}
	remove := func(table, name string) write {
		return write{Delete: &types.Delete{TableName: &table, Key: keyOf(name)}}
	}
	check := write{ConditionCheck: &types.ConditionCheck{TableName: &a.Table, Key: keyOf("alice")}}
	nested := &types.AttributeValueMemberM{Value: attributes{"list": &types.AttributeValueMemberL{Value: []types.AttributeValue{
		&types.AttributeValueMemberB{Value: []byte(large[:140_000])},
		&types.AttributeValueMemberSS{Value: []string{large[:140_000]}},
		&types.AttributeValueMemberBS{Value: [][]byte{[]byte(large[:140_000])}},
	}}}}
	arn := "arn:aws:dynamodb:us-east-1:000000000000:table/" + a.Table

	for _, test := range []struct {
		name, refusal string
		writes        []write
	}{
		{"99 and the record", "", puts(99, 1)},
		{"100 and the record", "there are 100, and a transaction holds 99", puts(100, 1)},
		{"under 4 MB", "", puts(9, 400_000)},
		{"over 4 MB", "bytes, and a transaction holds", puts(11, 400_000)},
		{"a large item", "write 0 has an item of", puts(1, 400<<10)},
		{"a large nested item", "write 0 has an item of", []write{put(a.Table, "alice", nested)}},
		{"one item twice", "writes 0 and 2 are to one item", []write{a.opening(), a.add("bob", 1, ""), check}},
		{"put twice, once by ARN", "writes 0 and 1", []write{put(a.Table, "alice", text("a")), put(arn, "alice", text("b"))}},
		{"twice in another table", `table "other"`, []write{put("other", "alice", text("a")), remove("other", "alice")}},
		{"a record's item", "those are the guard's", []write{remove(arn, "IDEM#abc")}},
		{"no action", "sets 0 of Put", []write{{}}},
		{"two actions", "sets 2 of Put", []write{{Update: a.opening().Update, ConditionCheck: check.ConditionCheck}}},
		{"no table", "needs a TableName", []write{remove("", "alice")}},
	} {
		a.Reset()
		_, err := a.write(test.name, test.writes...)
		if sent := strings.Contains(a.ops(), transact); test.refusal == "" && err != nil ||
			test.refusal != "" && (sent || err == nil || !strings.Contains(err.Error(), test.refusal)) {
			t.Errorf("%s: got %v in the calls %s; want the refusal %q", test.name, err, a.ops(), test.refusal)
		}
	}
	if err := a.store.CheckWrites([]any{remove(a.Table, "alice"), remove("other", "alice"), remove("other", "IDEM#abc")}); err != nil {
		t.Errorf("another table's keys were taken for this one's: %v", err)
	}
}
