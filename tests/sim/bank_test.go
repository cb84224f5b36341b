package sim

import (
	"context"
	"fmt"
	"slices"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// A bank is the payments of a run, and its accounts in the table.
type bank struct {
	payments []*payment
	calls    map[*actor]*paymentCall
	claims   map[string]*paymentCall // by run id
}

var accounts = []string{"alice", "bob", "carol"}

const openingBalance = 100

func account(name string) fakeaws.Item {
	return fakeaws.Item{"pk": &types.AttributeValueMemberS{Value: "ACCOUNT"}, "sk": &types.AttributeValueMemberS{Value: name}}
}

func isAccount(k fakeaws.Key) bool { return k.PK == "ACCOUNT" }

func (w *world) openBank() {
	w.bank = &bank{calls: map[*actor]*paymentCall{}, claims: map[string]*paymentCall{}}
	w.table.Committed = nil
	for _, name := range accounts {
		it := account(name)
		it["balance"] = &types.AttributeValueMemberN{Value: fmt.Sprint(openingBalance)}
		if _, err := w.table.PutItem(context.Background(), &dynamodb.PutItemInput{Item: it}); err != nil {
			panic(err)
		}
	}
	w.table.Committed = func(changes []fakeaws.Change) {
		w.committed(changes)
		w.checkBooked(w.network.serving, changes)
	}
}

// A transfer moves money between two accounts, if the first has enough.
type transfer struct {
	from, to string
	amount   int64
}

func (w *world) anyTransfer() *transfer {
	order := w.dice.Perm(len(accounts))
	return &transfer{accounts[order[0]], accounts[order[1]], 1 + w.dice.Int64N(openingBalance)}
}

func (t *transfer) writes() []types.TransactWriteItem {
	amount := item{":amount": &types.AttributeValueMemberN{Value: fmt.Sprint(t.amount)}}
	return []types.TransactWriteItem{
		{Update: &types.Update{
			TableName: new("accounts"), Key: account(t.from), ExpressionAttributeValues: amount,
			UpdateExpression: new("SET balance = balance - :amount"), ConditionExpression: new("balance >= :amount"),
		}},
		{Update: &types.Update{
			TableName: new("accounts"), Key: account(t.to), ExpressionAttributeValues: amount,
			UpdateExpression: new("SET balance = balance + :amount"),
		}},
	}
}

// commits reports whether x carries the writes of guarded work.
func (x *exchange) commits() bool { return slices.ContainsFunc(x.keys, isAccount) }

// faultForCommit aims a storm at commits, which are few among the calls.
func (w *world) faultForCommit(x *exchange) fault {
	if !x.commits() || w.weather != storm || w.rates == nil || !w.dice.chance(0.3) {
		return ""
	}
	if w.dice.chance(0.25) { // so that nobody can say at once whether it landed
		w.beginOutage(dynamoDB)
	}
	return pick(w.dice, crash, freeze, slowRequest, lateCopy, lateCopy, lostReply)
}

// checkBooked checks each write that x makes to a bank's table.
func (w *world) checkBooked(x *exchange, changes []fakeaws.Change) {
	c := w.bank.calls[x.actor]
	for _, change := range changes {
		if run := change.New.Text("run_id"); run != "" && w.bank.claims[run] == nil {
			w.bank.claims[run] = c
		}
	}
	if x.commits() {
		w.checkEffect(c, exactlyOnce)
		if x.over || x.process.dead() {
			w.seen[commitUnheard]++
		}
	}
}

// noteRefusal counts x if it is a commit whose record has passed to another run.
func (w *world) noteRefusal(x *exchange) {
	if x.commits() {
		if holder := w.table.Item(x.keys[len(x.keys)-1]).Text("run_id"); holder != "" && holder != x.storeCall.record.RunID {
			w.seen[overtaken]++
		}
	}
}

// checkBalances checks that the accounts show each transfer that was paid, once.
func (w *world) checkBalances() {
	moved := map[string]int64{}
	for _, pm := range w.bank.payments {
		if t := pm.transfer; t != nil && pm.paidBy != nil {
			moved[t.from] -= t.amount
			moved[t.to] += t.amount
		}
	}
	for _, name := range accounts {
		got, want := w.table.Item(account(name).Key()).Int("balance"), openingBalance+moved[name]
		w.demand(exactlyOnce, got == want && got >= 0, guardSubject, "%s has %d, and the transfers leave %d", name, got, want)
	}
}
