package ddbstore

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// DynamoDB's limits. Those of a transaction are less what the record may take.
const (
	maxItem       = 400 << 10
	maxWrites     = 100 - 1
	maxWritesSize = 4<<20 - maxItem
)

// A target is what the limits need to know of a write.
type target struct {
	table  string
	item   attributes // its key, or all of it if whole
	whole  bool
	values attributes // of its expressions
}

func targetOf(w types.TransactWriteItem) (target, error) {
	var found []target
	if a := w.Put; a != nil {
		found = append(found, target{aws.ToString(a.TableName), a.Item, true, a.ExpressionAttributeValues})
	}
	if a := w.Update; a != nil {
		found = append(found, target{aws.ToString(a.TableName), a.Key, false, a.ExpressionAttributeValues})
	}
	if a := w.Delete; a != nil {
		found = append(found, target{aws.ToString(a.TableName), a.Key, false, a.ExpressionAttributeValues})
	}
	if a := w.ConditionCheck; a != nil {
		found = append(found, target{aws.ToString(a.TableName), a.Key, false, a.ExpressionAttributeValues})
	}
	if len(found) != 1 {
		return target{}, fmt.Errorf("sets %d of Put, Update, Delete and ConditionCheck, and must set one", len(found))
	}
	t := found[0]
	t.table = tableName(t.table)
	if t.table == "" || len(t.item) == 0 {
		return target{}, errors.New("needs a TableName, and an Item or a Key")
	}
	if n := size(t.item); n > maxItem {
		return target{}, fmt.Errorf("has an item of %d bytes, and DynamoDB takes %d", n, maxItem)
	}
	return t, nil
}

// tableName returns the name of a table that is given by name or by ARN.
func tableName(table string) string { return table[strings.LastIndexByte(table, '/')+1:] }

// checkLimits finds what DynamoDB would refuse in writes, as far as that shows
// without a look at the tables, and any write to a record in the store's own.
func checkLimits(writes []types.TransactWriteItem, own string) error {
	if len(writes) > maxWrites {
		return fmt.Errorf("there are %d, and a transaction holds %d beside the record", len(writes), maxWrites)
	}
	own = tableName(own)
	targets, total := make([]target, len(writes)), 0
	keyNames := map[string][]string{own: {"pk", "sk"}}
	for i, w := range writes {
		t, err := targetOf(w)
		if err != nil {
			return fmt.Errorf("write %d %w", i, err)
		}
		if pk, ok := t.item["pk"].(*types.AttributeValueMemberS); ok && t.table == own && strings.HasPrefix(pk.Value, keyPrefix) {
			return fmt.Errorf("write %d is to a key that starts with %s, and those are the guard's", i, keyPrefix)
		}
		if !t.whole {
			keyNames[t.table] = slices.Sorted(maps.Keys(t.item))
		}
		targets[i], total = t, total+size(t.item)+size(t.values)
	}
	if total > maxWritesSize {
		return fmt.Errorf("they have %d bytes, and a transaction holds %d beside the record", total, maxWritesSize)
	}

	first := map[string]int{}
	for i, t := range targets {
		names, known := keyNames[t.table]
		if !known {
			continue
		}
		parts := []string{t.table}
		for _, name := range names {
			parts = append(parts, fmt.Sprintf("%#v", t.item[name]))
		}
		key := fmt.Sprintf("%q", parts)
		if j, twice := first[key]; twice {
			return fmt.Errorf("writes %d and %d are to one item of table %q, which a transaction may touch once", j, i, t.table)
		}
		first[key] = i
	}
	return nil
}

// size returns the bytes that DynamoDB counts for attrs, erring on the low side.
func size(attrs attributes) (n int) {
	for name, value := range attrs {
		n += len(name) + valueSize(value)
	}
	return n
}

func valueSize(value types.AttributeValue) int {
	switch v := value.(type) {
	case *types.AttributeValueMemberS:
		return len(v.Value)
	case *types.AttributeValueMemberB:
		return len(v.Value)
	case *types.AttributeValueMemberM:
		return 3 + size(v.Value)
	case *types.AttributeValueMemberL:
		return 3 + sum(v.Value, valueSize)
	case *types.AttributeValueMemberSS:
		return sum(v.Value, func(s string) int { return len(s) })
	case *types.AttributeValueMemberBS:
		return sum(v.Value, func(b []byte) int { return len(b) })
	case *types.AttributeValueMemberNS:
		return len(v.Value)
	}
	return 1
}

func sum[T any](list []T, size func(T) int) (n int) {
	for _, v := range list {
		n += size(v)
	}
	return n
}
