package ddbmodel

import (
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// version is the format of the items that this package writes, kept in their
// attribute "v". It rises only when an older reader would misread them.
const version = 1

type item = map[string]types.AttributeValue

// decode reads it into the struct at out.
func decode(it item, out any) error {
	var v int
	if av, ok := it["v"]; ok {
		if err := attributevalue.Unmarshal(av, &v); err != nil {
			return fmt.Errorf("item %v: %w", keyOf(it), err)
		}
	}
	if v > version {
		return fmt.Errorf("item %v has format %d, and this regen reads up to %d: upgrade it", keyOf(it), v, version)
	}
	if err := attributevalue.UnmarshalMap(it, out); err != nil {
		return fmt.Errorf("item %v: %w", keyOf(it), err)
	}
	return nil
}

// text returns a string or binary attribute, or "" for any other.
func text(av types.AttributeValue) string {
	switch av := av.(type) {
	case *types.AttributeValueMemberS:
		return av.Value
	case *types.AttributeValueMemberB:
		return string(av.Value)
	}
	return ""
}

// millis is a time in epoch milliseconds, with 0 for the zero time.
type millis int64

func toMillis(t time.Time) millis {
	if t.IsZero() {
		return 0
	}
	return millis(t.UnixMilli())
}

func (m millis) time() time.Time {
	if m == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(m))
}

// seconds returns t in epoch seconds, rounded up so that nothing ends early.
func seconds(t time.Time) int64 {
	return t.Add(time.Second - 1).Unix()
}
