package fakeaws

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

const (
	readUnit  = 4 << 10
	writeUnit = 1 << 10
	maxItem   = 400 << 10
)

// Table is one DynamoDB table, under any name, with no index.
type Table struct {
	// Behind, if set, says whether an eventually consistent read gets the item
	// as it was before its last change.
	Behind func() bool
	// Committed, if set, is told what each write has changed. A transaction is
	// one call. It may use the table.
	Committed func([]Change)

	mu            sync.Mutex
	items, before map[Key]Item
	tokens        map[string]bool // of the transactions that have committed
	usage         TableUsage
}

// Change is one item before and after a write.
type Change struct {
	Key      Key
	Old, New Item
}

// TableUsage is what a [Table] has been asked to do. Units leave out indexes.
type TableUsage struct {
	Calls                 map[string]int // by operation, such as "GetItem"
	ReadUnits, WriteUnits float64
	LargestItem           int // in bytes
}

// Usage returns the totals so far.
func (t *Table) Usage() TableUsage {
	t.mu.Lock()
	defer t.mu.Unlock()
	usage := t.usage
	usage.Calls = maps.Clone(usage.Calls)
	return usage
}

// Item returns an item, at no charge.
func (t *Table) Item(k Key) Item {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.items[k]
}

// Items returns all the items in the order of their keys, at no charge.
func (t *Table) Items() []Item {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.SortedFunc(maps.Values(t.items), func(a, b Item) int {
		return cmp.Or(cmp.Compare(a.Text("pk"), b.Text("pk")), cmp.Compare(a.Text("sk"), b.Text("sk")))
	})
}

// Remove deletes an item as time to live does: at no charge, and unannounced.
func (t *Table) Remove(k Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.items, k)
	delete(t.before, k)
}

// begin counts a call. The lock is held.
func (t *Table) begin(operation string) {
	if t.items == nil {
		t.items, t.before, t.tokens = map[Key]Item{}, map[Key]Item{}, map[string]bool{}
		t.usage.Calls = map[string]int{}
	}
	t.usage.Calls[operation]++
}

func units(size, unit int) float64 { return float64(max(1, (size+unit-1)/unit)) }

func (t *Table) read(key Item, consistent *bool) Item {
	it, price := t.items[key.Key()], 1.0
	if !aws.ToBool(consistent) {
		price = 0.5
		if t.Behind != nil && t.Behind() {
			it = t.before[key.Key()]
		}
	}
	t.usage.ReadUnits += price * units(it.Size(), readUnit)
	return maps.Clone(it)
}

// GetItem reads a whole item.
func (t *Table) GetItem(_ context.Context, in *dynamodb.GetItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.GetItemOutput, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begin("GetItem")
	return &dynamodb.GetItemOutput{Item: t.read(in.Key, in.ConsistentRead)}, nil
}

// BatchGetItem reads whole items, and leaves no key unprocessed.
func (t *Table) BatchGetItem(_ context.Context, in *dynamodb.BatchGetItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.BatchGetItemOutput, error) {
	const maxKeys = 100
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begin("BatchGetItem")
	out := &dynamodb.BatchGetItemOutput{Responses: map[string][]map[string]types.AttributeValue{}}
	for name, request := range in.RequestItems {
		seen := map[Key]bool{}
		for _, key := range request.Keys {
			if seen[Item(key).Key()] || len(seen) == maxKeys {
				return nil, invalid("a batch takes up to %d distinct keys", maxKeys)
			}
			seen[Item(key).Key()] = true
			if it := t.read(key, request.ConsistentRead); it != nil {
				out.Responses[name] = append(out.Responses[name], it)
			}
		}
	}
	return out, nil
}

// Query is refused: only listings use it.
func (*Table) Query(context.Context, *dynamodb.QueryInput, ...func(*dynamodb.Options)) (*dynamodb.QueryOutput, error) {
	return nil, invalid("the fake table has no Query")
}

// PutItem puts an item, on a condition.
func (t *Table) PutItem(_ context.Context, in *dynamodb.PutItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.PutItemOutput, error) {
	it, err := t.writeOne("PutItem", in.ReturnValues, in.ReturnValuesOnConditionCheckFailure, write{
		key: in.Item, put: in.Item, condition: in.ConditionExpression,
		placeholders: placeholders{in.ExpressionAttributeNames, in.ExpressionAttributeValues},
	})
	return &dynamodb.PutItemOutput{Attributes: it}, err
}

// UpdateItem changes or makes an item, on a condition.
func (t *Table) UpdateItem(_ context.Context, in *dynamodb.UpdateItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error) {
	it, err := t.writeOne("UpdateItem", in.ReturnValues, in.ReturnValuesOnConditionCheckFailure, write{
		key: in.Key, change: in.UpdateExpression, condition: in.ConditionExpression,
		placeholders: placeholders{in.ExpressionAttributeNames, in.ExpressionAttributeValues},
	})
	return &dynamodb.UpdateItemOutput{Attributes: it}, err
}

// DeleteItem deletes an item, on a condition.
func (t *Table) DeleteItem(_ context.Context, in *dynamodb.DeleteItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.DeleteItemOutput, error) {
	it, err := t.writeOne("DeleteItem", in.ReturnValues, in.ReturnValuesOnConditionCheckFailure, write{
		key: in.Key, condition: in.ConditionExpression,
		placeholders: placeholders{in.ExpressionAttributeNames, in.ExpressionAttributeValues},
	})
	return &dynamodb.DeleteItemOutput{Attributes: it}, err
}

// TransactWriteItems makes all its puts, updates and deletes, or none. One with
// the ClientRequestToken of a transaction that has committed succeeds at once.
func (t *Table) TransactWriteItems(_ context.Context, in *dynamodb.TransactWriteItemsInput, _ ...func(*dynamodb.Options)) (*dynamodb.TransactWriteItemsOutput, error) {
	writes := make([]write, len(in.TransactItems))
	for i, action := range in.TransactItems {
		switch p, u, d := action.Put, action.Update, action.Delete; {
		case p != nil:
			writes[i] = write{p.Item, p.Item, nil, p.ConditionExpression, placeholders{p.ExpressionAttributeNames, p.ExpressionAttributeValues}}
		case u != nil:
			writes[i] = write{u.Key, nil, u.UpdateExpression, u.ConditionExpression, placeholders{u.ExpressionAttributeNames, u.ExpressionAttributeValues}}
		case d != nil:
			writes[i] = write{d.Key, nil, nil, d.ConditionExpression, placeholders{d.ExpressionAttributeNames, d.ExpressionAttributeValues}}
		default:
			return nil, invalid("the fake table has no ConditionCheck")
		}
	}
	_, refused, err := t.commit("TransactWriteItems", 2, aws.ToString(in.ClientRequestToken), writes)
	if err == nil && len(refused) > 0 {
		err = Cancelled(len(writes), "ConditionalCheckFailed", refused...)
	}
	return &dynamodb.TransactWriteItemsOutput{}, err
}

// Cancelled returns the error of a transaction of n actions, some of which are
// to blame.
func Cancelled(n int, code string, blamed ...int) error {
	reasons := slices.Repeat([]types.CancellationReason{{Code: aws.String("None")}}, n)
	for _, i := range blamed {
		reasons[i].Code = &code
	}
	return &types.TransactionCanceledException{Message: &code, CancellationReasons: reasons}
}

// A write is a put, an update, or with neither, a delete.
type write struct {
	key, put          Item
	change, condition *string
	placeholders
}

func (w write) apply(old Item) (Item, error) {
	switch {
	case w.change == nil:
		return maps.Clone(w.put), nil
	case old == nil:
		old = w.key
	}
	return w.update(*w.change, old)
}

func (t *Table) writeOne(operation string, want types.ReturnValue, onRefusal types.ReturnValuesOnConditionCheckFailure, w write) (Item, error) {
	changes, refused, err := t.commit(operation, 1, "", []write{w})
	switch {
	case err != nil:
		return nil, err
	case len(refused) > 0:
		failure := &types.ConditionalCheckFailedException{Message: aws.String("the conditional request failed")}
		if onRefusal == types.ReturnValuesOnConditionCheckFailureAllOld {
			failure.Item = maps.Clone(changes[0].Old)
		}
		return nil, failure
	case want == types.ReturnValueAllNew:
		return maps.Clone(changes[0].New), nil
	case want == types.ReturnValueAllOld:
		return maps.Clone(changes[0].Old), nil
	}
	return nil, nil
}

// commit makes all the writes, unless it returns an error or the indexes of
// those whose conditions are false.
func (t *Table) commit(operation string, price float64, token string, writes []write) (changes []Change, refused []int, err error) {
	defer func() { // once the lock is free
		if err == nil && len(refused) == 0 && len(changes) > 0 && t.Committed != nil {
			t.Committed(changes)
		}
	}()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begin(operation)
	if t.tokens[token] {
		return nil, nil, nil
	}
	for i, w := range writes {
		c := Change{Key: w.key.Key(), Old: t.items[w.key.Key()]}
		if slices.ContainsFunc(changes, func(other Change) bool { return other.Key == c.Key }) {
			return nil, nil, invalid("a transaction has two actions on %v", c.Key)
		}
		holds, err := w.holds(w.condition, c.Old)
		if holds {
			c.New, err = w.apply(c.Old)
		} else {
			refused = append(refused, i)
		}
		size := max(c.Old.Size(), c.New.Size())
		switch {
		case err != nil:
			return nil, nil, err
		case size > maxItem:
			return nil, nil, invalid("the item %v has %d bytes", c.Key, size)
		}
		t.usage.WriteUnits += price * units(size, writeUnit) // refused or not
		t.usage.LargestItem = max(t.usage.LargestItem, size)
		changes = append(changes, c)
	}
	if len(refused) > 0 {
		return changes, refused, nil
	}
	for _, c := range changes {
		t.before[c.Key], t.items[c.Key] = c.Old, c.New
		if c.New == nil {
			delete(t.items, c.Key)
		}
	}
	if token != "" {
		t.tokens[token] = true
	}
	return changes, nil, nil
}
