package ddbstore

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
)

const (
	formatVersion = 1
	keyPrefix     = "IDEM#"
	listIndex     = "listing"
	listShards    = 8       // index partitions, each good for 1,000 new keys a second
	dayPrefix     = "hits_" // see dayAttribute

	// never stands for the expiry of a kept record: the start of the year 9999.
	never int64 = 253370764800_000
)

type attributes = map[string]types.AttributeValue

// An item is a record as the table holds it. Times are epoch milliseconds, but
// for the TTLs, which are seconds. A hit would fill in any attribute of
// claimOrHitUpdate that is missing, so those are written even when empty.
type item struct {
	PK      string `dynamodbav:"pk"`
	SK      string `dynamodbav:"sk"`
	ListPK  string `dynamodbav:"list_pk"`
	ListSK  string `dynamodbav:"list_sk"` // the record's ID
	Version int    `dynamodbav:"v"`

	Key       string            `dynamodbav:"caller_key"`
	Name      string            `dynamodbav:"step"`
	InputHash string            `dynamodbav:"input_hash"`
	RunID     string            `dynamodbav:"run_id"`
	State     idempotency.State `dynamodbav:"run_state"`

	ComparedHash string `dynamodbav:"compared_hash,omitempty"`
	Labels       []byte `dynamodbav:"labels_json,omitempty"`
	Wrote        bool   `dynamodbav:"wrote,omitempty"`

	// These count on a claim alone, since a hit may add them to a finished item.
	ClaimCompared string `dynamodbav:"claim_compared,omitempty"`
	Lifetime      int64  `dynamodbav:"lifetime_ms,omitempty"`

	StartedAt int64 `dynamodbav:"started_ms"`
	EndedAt   int64 `dynamodbav:"ended_ms,omitempty"`
	Deadline  int64 `dynamodbav:"deadline_ms"`
	ExpiresAt int64 `dynamodbav:"expires_ms"`
	TTL       int64 `dynamodbav:"ttl"`

	// An update can't branch, so a finished item says what a hit makes of the two
	// attributes above.
	KeepReplayed bool  `dynamodbav:"keep_replayed,omitempty"`
	HitExpiresAt int64 `dynamodbav:"hit_expires_ms,omitempty"`
	HitTTL       int64 `dynamodbav:"hit_ttl,omitempty"`

	Result []byte  `dynamodbav:"result_json,omitempty"`
	Input  []byte  `dynamodbav:"input_json,omitempty"`
	Object string  `dynamodbav:"result_s3_key,omitempty"` // holds the two above, if they are large
	Error  string  `dynamodbav:"error_text,omitempty"`
	Size   int64   `dynamodbav:"size_bytes,omitempty"`
	Cost   float64 `dynamodbav:"run_cost,omitempty"`

	Hits      int64 `dynamodbav:"hits,omitempty"`
	LastHit   int64 `dynamodbav:"last_hit_ms,omitempty"`
	dailyHits map[string]int64
	labels    map[string]string
}

// primaryKey returns the key of the item for a record's ID.
func (s *Store) primaryKey(id string) attributes {
	return attributes{
		"pk": &types.AttributeValueMemberS{Value: s.prefix() + id},
		"sk": &types.AttributeValueMemberS{Value: "RECORD"},
	}
}

func (s *Store) prefix() string {
	if s.cfg.Namespace == "" {
		return keyPrefix
	}
	return keyPrefix + s.cfg.Namespace + "#"
}

func (s *Store) listKey(shard byte) string { return fmt.Sprint(s.prefix(), shard%listShards) }

func (s *Store) newItem(rec idempotency.Record) item {
	it := item{
		PK: s.prefix() + rec.ID, SK: "RECORD",
		ListPK: s.listKey(sha256.Sum256([]byte(rec.ID))[0]), ListSK: rec.ID,
		Version: formatVersion,
		Key:     rec.Key, Name: rec.Name, InputHash: rec.InputHash, RunID: rec.RunID, State: rec.State,
		StartedAt: millis(rec.StartedAt), EndedAt: millis(rec.EndedAt), Deadline: millis(rec.Deadline),
		ExpiresAt: never, KeepReplayed: rec.KeepReplayed,
		Result: rec.Result, Input: rec.Input, Error: rec.Error, Size: rec.Size, Cost: rec.Cost,
	}
	if rec.State == idempotency.Running {
		it.ClaimCompared, it.Lifetime = rec.ComparedHash, rec.Lifetime.Milliseconds()
	} else {
		it.ComparedHash, it.Wrote = rec.ComparedHash, rec.Wrote
	}
	if !rec.ExpiresAt.IsZero() {
		it.ExpiresAt = millis(rec.ExpiresAt)
	}
	it.TTL = ttl(it.ExpiresAt)
	if len(rec.Labels) > 0 {
		it.Labels, _ = json.Marshal(rec.Labels) // strings always encode
	}
	return it
}

func (it item) record() idempotency.Record {
	rec := idempotency.Record{
		ID: it.ListSK, Key: it.Key, Name: it.Name, InputHash: it.InputHash, RunID: it.RunID, State: it.State,
		StartedAt: instant(it.StartedAt), EndedAt: instant(it.EndedAt), Deadline: instant(it.Deadline),
		ExpiresAt: instant(it.ExpiresAt), KeepReplayed: it.KeepReplayed,
		ComparedHash: it.ComparedHash, Labels: it.labels, Wrote: it.Wrote,
		Result: it.Result, Input: it.Input, Error: it.Error, Size: it.Size, Cost: it.Cost,
	}
	// The update that claims or hits leaves each state the other's attributes.
	if it.State == idempotency.Running {
		rec.ComparedHash, rec.Lifetime = it.ClaimCompared, time.Duration(it.Lifetime)*time.Millisecond
	} else {
		rec.Hits, rec.LastHit, rec.DailyHits = it.Hits, instant(it.LastHit), it.dailyHits
	}
	return rec
}

// decode reads an item. No attributes give the zero item.
func decode(attrs attributes) (item, error) {
	var it item
	if len(attrs) == 0 {
		return it, nil
	}
	if err := attributevalue.UnmarshalMap(attrs, &it); err != nil {
		return item{}, err
	}
	if it.Version != formatVersion {
		return item{}, fmt.Errorf("item %s has format %d, and this program reads %d: upgrade it", it.PK, it.Version, formatVersion)
	}
	if it.Labels != nil {
		if err := json.Unmarshal(it.Labels, &it.labels); err != nil {
			return item{}, fmt.Errorf("the labels of item %s are damaged: %w", it.PK, err)
		}
	}
	for name, value := range attrs {
		if day, ok := strings.CutPrefix(name, dayPrefix); ok {
			var hits int64
			if err := attributevalue.Unmarshal(value, &hits); err != nil {
				return item{}, err
			}
			if it.dailyHits == nil {
				it.dailyHits = map[string]int64{}
			}
			it.dailyHits[strings.ReplaceAll(day, "_", "-")] = hits
		}
	}
	return it, nil
}

// dayAttribute names the attribute that counts the hits of a date.
func dayAttribute(date string) string { return dayPrefix + strings.ReplaceAll(date, "-", "_") }

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func instant(ms int64) time.Time {
	if ms == 0 || ms == never {
		return time.Time{}
	}
	return time.UnixMilli(ms).UTC()
}

// ttl rounds up, so that DynamoDB never collects an item that is still valid.
func ttl(ms int64) int64 { return (ms + 999) / 1000 }
