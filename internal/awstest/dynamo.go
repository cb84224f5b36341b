package awstest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"

	minidyn "github.com/truora/minidyn/server"
)

// dynamo is minidyn with its gaps filled. minidyn does not lock its table
// operations, has no TTL calls, ignores REMOVE of a whole attribute, and drops
// another item from an index when an update adds an item to it.
type dynamo struct {
	mu      sync.Mutex
	server  *minidyn.Server
	ttl     map[string]string // by table, the attribute
	schemas map[string][]byte // by table, its CreateTable request
	damaged map[string]bool   // tables whose indexes an update may have damaged
}

func newDynamo() *dynamo {
	return &dynamo{server: minidyn.NewServer(), ttl: map[string]string{}, schemas: map[string][]byte{}, damaged: map[string]bool{}}
}

type item = map[string]json.RawMessage

// An update is an UpdateItem request, or an Update in a transaction.
type update struct {
	TableName                string
	Key                      item
	UpdateExpression         string
	ExpressionAttributeNames map[string]string
}

// A request has the fields of any operation that dynamo looks at.
type request struct {
	update
	IndexName               string
	ReturnValues            string
	TransactItems           []struct{ Update update }
	TimeToLiveSpecification struct{ AttributeName string }
}

func (d *dynamo) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var in request
	body, err := io.ReadAll(r.Body)
	if err = cmp.Or(err, json.Unmarshal(body, &in)); err != nil {
		writeJSON(w, http.StatusBadRequest, map[string]any{"__type": "SerializationException", "message": err.Error()})
		return
	}
	_, op := operation(r)
	status, reply := d.serve(op, in, body)
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(status)
	_, _ = w.Write(reply)
}

func (d *dynamo) serve(op string, in request, body []byte) (status int, reply []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()

	switch {
	case op == "UpdateTimeToLive":
		d.ttl[in.TableName] = in.TimeToLiveSpecification.AttributeName
		return http.StatusOK, []byte("{}")
	case op == "DescribeTimeToLive":
		description := map[string]string{"TimeToLiveStatus": "DISABLED"}
		if attribute := d.ttl[in.TableName]; attribute != "" {
			description = map[string]string{"TimeToLiveStatus": "ENABLED", "AttributeName": attribute}
		}
		return http.StatusOK, encode(map[string]any{"TimeToLiveDescription": description})
	case in.IndexName != "" && d.damaged[in.TableName]:
		d.rebuild(in.TableName)
	}

	if status, reply = d.call(op, body); status != http.StatusOK {
		return status, reply
	}
	if op == "CreateTable" {
		d.schemas[in.TableName] = body
	}
	for _, action := range in.TransactItems {
		d.finish(action.Update)
	}
	if updated := d.finish(in.update); updated != nil && in.ReturnValues == "ALL_NEW" {
		reply = encode(map[string]any{"Attributes": updated})
	}
	return status, reply
}

var removeClause = regexp.MustCompile(`(?i)(?:^|\s)REMOVE\s+([^\s,]+(?:\s*,\s*[^\s,]+)*)`)

// finish completes an update that minidyn has applied. If that changes the
// item, it returns the item.
func (d *dynamo) finish(u update) item {
	if strings.Contains(u.UpdateExpression+string(encode(u.ExpressionAttributeNames)), "list_pk") {
		d.damaged[u.TableName] = true
	}
	clause := removeClause.FindStringSubmatch(u.UpdateExpression)
	if clause == nil {
		return nil
	}
	var got struct{ Item item }
	d.must("GetItem", encode(map[string]any{"TableName": u.TableName, "Key": u.Key}), &got)
	for name := range strings.SplitSeq(clause[1], ",") {
		name = strings.TrimSpace(name)
		delete(got.Item, cmp.Or(u.ExpressionAttributeNames[name], name))
	}
	d.must("PutItem", encode(map[string]any{"TableName": u.TableName, "Item": got.Item}), new(any))
	return got.Item
}

// rebuild makes a table again from its items, and with it, its indexes.
func (d *dynamo) rebuild(table string) {
	name := encode(map[string]any{"TableName": table})
	var scan struct{ Items []item }
	d.must("Scan", name, &scan)
	d.must("DeleteTable", name, new(any))
	d.must("CreateTable", d.schemas[table], new(any))
	for _, it := range scan.Items {
		d.must("PutItem", encode(map[string]any{"TableName": table, "Item": it}), new(any))
	}
	delete(d.damaged, table)
}

func (d *dynamo) call(op string, body []byte) (status int, reply []byte) {
	r := &http.Request{
		Method: http.MethodPost,
		Header: http.Header{"X-Amz-Target": {"DynamoDB_20120810." + op}},
		Body:   io.NopCloser(bytes.NewReader(body)),
	}
	w := httptest.NewRecorder()
	d.server.ServeHTTP(w, r)
	return w.Code, w.Body.Bytes()
}

// must makes a call of dynamo's own, which only a bug here can make fail.
func (d *dynamo) must(op string, body []byte, out any) {
	if status, reply := d.call(op, body); status != http.StatusOK || json.Unmarshal(reply, out) != nil {
		panic("awstest: " + op + ": " + string(reply))
	}
}

func encode(v any) []byte {
	data, _ := json.Marshal(v) // only maps, strings and raw JSON come here
	return data
}
