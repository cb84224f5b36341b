package ddbmodel

import (
	"regexp"
	"strings"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/expression"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// Short names, so that conditions read as conditions.
var (
	attr  = expression.Name
	value = expression.Value
)

type (
	condition = expression.ConditionBuilder
	changes   = expression.UpdateBuilder
)

// set starts an update with the attribute that every item has.
func set() changes { return expression.Set(attr("v"), value(version)) }

func absent() condition { return attr("pk").AttributeNotExists() }

// A write is one conditional change to one item, which can be sent alone or
// as part of a transaction.
type write struct {
	key    key
	put    any      // the item to put, or
	update *changes // the changes to make, or with neither, a delete
	when   *condition
}

func put(it any, when condition) write              { return write{put: it, when: &when} }
func update(k key, u changes, when condition) write { return write{key: k, update: &u, when: &when} }
func remove(k key, when condition) write            { return write{key: k, when: &when} }

func (t *Table) build(w write) (out types.TransactWriteItem, err error) {
	b := expression.NewBuilder()
	if w.when != nil {
		b = b.WithCondition(*w.when)
	}
	if w.update != nil {
		b = b.WithUpdate(*w.update)
	}
	e, err := b.Build()
	if err != nil {
		return out, err
	}
	when, names, values := portable(e.Condition()), portableKeys(e.Names()), portableKeys(e.Values())
	switch {
	case w.put != nil:
		out.Put = &types.Put{TableName: &t.name,
			ConditionExpression: when, ExpressionAttributeNames: names, ExpressionAttributeValues: values}
		out.Put.Item, err = attributevalue.MarshalMap(w.put)
	case w.update != nil:
		out.Update = &types.Update{TableName: &t.name, Key: w.key.item(), UpdateExpression: portable(e.Update()),
			ConditionExpression: when, ExpressionAttributeNames: names, ExpressionAttributeValues: values}
	default:
		out.Delete = &types.Delete{TableName: &t.name, Key: w.key.item(),
			ConditionExpression: when, ExpressionAttributeNames: names, ExpressionAttributeValues: values}
	}
	return out, err
}

var placeholder = regexp.MustCompile(`[#:]\d+`)

// portable respells a built expression so that the emulator in "regen dev" reads
// it as DynamoDB does: on one line, with no placeholder the start of another.
func portable(expr *string) *string {
	if expr == nil {
		return nil
	}
	return new(placeholder.ReplaceAllString(strings.Join(strings.Fields(*expr), " "), "${0}_"))
}

func portableKeys[V any](placeholders map[string]V) map[string]V {
	if len(placeholders) == 0 {
		return nil
	}
	out := make(map[string]V, len(placeholders))
	for name, v := range placeholders {
		out[name+"_"] = v
	}
	return out
}
