package faithful_test

import (
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/responses"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/regen/regen/idempotency/internal/faithful"
)

// Look-alikes of types from modules that this one doesn't import.
type (
	UUID    [16]byte
	Decimal struct{ value *big.Int }
	Message struct {
		Name          string
		Kind          interface{ isKind() } `protobuf_oneof:"kind"`
		sizeCache     int32
		unknownFields []byte
	}
	MessageText struct{ Text string }
)

func (u UUID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, u[:]), nil }
func (u *UUID) UnmarshalText(b []byte) error {
	_, err := hex.Decode(u[:], b)
	return err
}
func (d Decimal) MarshalJSON() ([]byte, error)  { return json.Marshal(d.value) }
func (d *Decimal) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, &d.value) }
func (*Message) ProtoMessage()                  {}
func (*MessageText) isKind()                    {}

func parsed[T any](t *testing.T, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func TestCommonTypesPass(t *testing.T) {
	sent := &sqs.SendMessageOutput{MessageId: new("m")}
	sent.ResultMetadata.Set("request", "r")

	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.NewCounter(prometheus.CounterOpts{Name: "n"}))
	messages, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	_ = messages[0].String() // fills in protobuf's bookkeeping

	var streamed openai.ChatCompletionAccumulator
	streamed.AddChunk(parsed[openai.ChatCompletionChunk](t, `{"id":"c","choices":[{"delta":{"content":"a"}}]}`))

	var verdicts []verdict
	for _, v := range []any{
		time.Now(), time.Second, big.NewInt(1 << 60), big.NewRat(1, 3), big.NewFloat(1.5),
		url.URL{Scheme: "https", Host: "example.com"}, json.RawMessage(`{"a":1}`), json.Number("1"),
		sql.NullString{String: "a", Valid: true}, sql.NullTime{Time: noon, Valid: true}, sql.Null[int64]{V: 1 << 60},
		netip.MustParsePrefix("192.0.2.0/24"), map[netip.Addr]net.IP{netip.IPv6Loopback(): net.IPv6loopback},
		UUID{1}, map[UUID]Decimal{{1}: {big.NewInt(5)}},
		messages, &Message{Name: "a", sizeCache: 3, unknownFields: []byte{1}},
		sent, &sqs.SendMessageInput{MessageBody: new("a")}, &s3.PutObjectOutput{}, &s3.ListObjectsV2Output{},
		&dynamodb.PutItemOutput{}, &dynamodb.TransactWriteItemsOutput{},
		parsed[events.SQSEvent](t, `{"Records":[{"body":"a"}]}`),
		parsed[events.S3Event](t, `{"Records":[{"s3":{"object":{"key":"a+b"}}}]}`),
		parsed[events.DynamoDBEvent](t, `{"Records":[{"dynamodb":{"ApproximateCreationDateTime":1,"Keys":{"id":{"S":"a"}}}}]}`),
		parsed[events.KinesisEvent](t, `{"Records":[{"kinesis":{"approximateArrivalTimestamp":1}}]}`),
		parsed[events.APIGatewayProxyRequest](t, `{"requestContext":{"authorizer":{"a":[1]}}}`),
		events.APIGatewayV2HTTPResponse{Body: "a"}, events.CloudWatchEvent{Time: noon}, events.ECSContainerInstanceEvent{},
		parsed[openai.ChatCompletion](t, `{"id":"c","new":1,"choices":[{"message":{"content":"a","tool_calls":[{"type":"function"}]}}]}`),
		parsed[responses.Response](t, `{"id":"r","output":[{"type":"message","content":[{"type":"output_text","text":"a"}]}]}`),
		streamed, openai.FileListParams{Limit: openai.Int(1)},
		openai.ChatCompletionNewParams{Seed: openai.Int(1), Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage("a")}},
	} {
		verdicts = append(verdicts, verdict{v, ""})
	}
	expect(t, faithful.Input, verdicts)
	expect(t, typeOf, verdicts)
	expect(t, faithful.Value, verdicts)
}

func TestCommonTypesFailOnlyWithDataToLose(t *testing.T) {
	item := map[string]types.AttributeValue{"id": &types.AttributeValueMemberS{Value: "a"}}
	login := url.URL{User: url.User("a")}
	oneof := &Message{Kind: &MessageText{"a"}}
	expect(t, faithful.Input, []verdict{{&dynamodb.PutItemInput{Item: item}, ""}, {oneof, ""}, {login, "URL.User.username"}})
	expect(t, typeOf, []verdict{{&s3.GetObjectOutput{}, "GetObjectOutput.Body"}, {item, "value[]"}})
	expect(t, faithful.Value, []verdict{
		{&dynamodb.PutItemOutput{Attributes: item}, "PutItemOutput.Attributes[]"},
		{oneof, "Message.Kind"},
		{login, "URL.User.username"},
	})
}
