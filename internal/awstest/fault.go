package awstest

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"slices"
	"time"
)

// A Fault is what happens to a call. Faults are comparable.
type Fault struct {
	kind   faultKind
	status int
	code   string
	delay  time.Duration
}

type faultKind int

const (
	pass faultKind = iota
	refuse
	hang
	loseReply
	fail
)

var (
	// Pass lets the call through. It is the zero Fault.
	Pass = Fault{}
	// Refuse drops the connection. The call is not applied.
	Refuse = Fault{kind: refuse}
	// Hang says nothing until the client gives up. The call is not applied.
	Hang = Fault{kind: hang}
	// LoseReply applies the call and answers 500, so the SDK sends it again.
	LoseReply = Fault{kind: loseReply}
	// Conflict is DynamoDB's answer to a write that meets a transaction: a
	// transaction is cancelled with TransactionConflict for each action, and
	// any other call gets TransactionConflictException.
	Conflict = Fail(http.StatusBadRequest, conflictCode)
)

const (
	conflictCode = "TransactionConflictException"
	canceledCode = "TransactionCanceledException"
	jsonType     = "application/x-amz-json-1.0"
)

// Fail answers with an AWS error, in the format of the call's service. The call
// is not applied. A TransactionCanceledException gives TransactionConflict as
// the reason for each action.
func Fail(status int, code string) Fault {
	return Fault{kind: fail, status: status, code: code}
}

// Delay applies the call after d, even if the client has given up by then.
func Delay(d time.Duration) Fault {
	return Fault{delay: d}
}

func (f Fault) serve(w http.ResponseWriter, r *http.Request, call Call, backend http.Handler) {
	time.Sleep(f.delay)
	// A long poll ends with its client. Any other call that was sent is applied.
	sent := r
	if call.Op != "ReceiveMessage" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), time.Minute)
		defer cancel()
		sent = r.WithContext(ctx)
	}

	switch f.kind {
	case pass:
		backend.ServeHTTP(w, sent)
	case refuse:
		panic(http.ErrAbortHandler)
	case hang:
		<-r.Context().Done()
		panic(http.ErrAbortHandler)
	case loseReply:
		backend.ServeHTTP(httptest.NewRecorder(), sent)
		writeError(w, call, http.StatusInternalServerError, "InternalServerError")
	case fail:
		writeError(w, call, f.status, f.code)
	}
}

func writeError(w http.ResponseWriter, call Call, status int, code string) {
	const message = "injected by awstest"
	if call.Service == serviceS3 {
		type Error struct{ Code, Message string }
		w.Header().Set("Content-Type", "application/xml")
		w.WriteHeader(status)
		_ = xml.NewEncoder(w).Encode(Error{code, message})
		return
	}

	body := map[string]any{"__type": code, "message": message}
	if call.Op == "TransactWriteItems" && (code == canceledCode || code == conflictCode) {
		var in struct{ TransactItems []json.RawMessage }
		_ = json.Unmarshal(call.Body, &in) // a malformed transaction has no reasons
		body["__type"] = canceledCode
		body["CancellationReasons"] = slices.Repeat([]map[string]string{{"Code": "TransactionConflict"}}, len(in.TransactItems))
	}
	writeJSON(w, status, body)
}

func writeJSON(w http.ResponseWriter, status int, body map[string]any) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}
