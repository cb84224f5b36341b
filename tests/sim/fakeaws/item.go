package fakeaws

import (
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// Item is a stored item. It is never changed once stored, and nil stands for none.
type Item map[string]types.AttributeValue

// Key is an item's primary key: the strings pk and sk.
type Key struct{ PK, SK string }

// Key returns the item's primary key.
func (it Item) Key() Key { return Key{it.Text("pk"), it.Text("sk")} }

// Text returns a string attribute, or "" if there is none.
func (it Item) Text(name string) string {
	if s, ok := it[name].(*types.AttributeValueMemberS); ok {
		return s.Value
	}
	return ""
}

// Int returns an integer attribute, or 0 if there is none.
func (it Item) Int(name string) int64 {
	if n, ok := it[name].(*types.AttributeValueMemberN); ok {
		i, _ := strconv.ParseInt(n.Value, 10, 64) // 0 for a fraction
		return i
	}
	return 0
}

// Size returns the item's bytes, as DynamoDB's documentation estimates them.
func (it Item) Size() (size int) {
	for name, v := range it {
		size += len(name) + valueSize(v)
	}
	return size
}

func valueSize(v types.AttributeValue) int {
	const collection, element = 3, 1
	switch v := v.(type) {
	case *types.AttributeValueMemberS:
		return len(v.Value)
	case *types.AttributeValueMemberB:
		return len(v.Value)
	case *types.AttributeValueMemberN:
		digits := strings.Trim(strings.Replace(v.Value, ".", "", 1), "-0")
		return (len(digits)+1)/2 + 1
	case *types.AttributeValueMemberM:
		return collection + element*len(v.Value) + Item(v.Value).Size()
	case *types.AttributeValueMemberL:
		size := collection
		for _, e := range v.Value {
			size += element + valueSize(e)
		}
		return size
	}
	return 1 // a boolean or a null
}
