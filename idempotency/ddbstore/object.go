package ddbstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/regen/regen/idempotency"
)

// maxInline is the most bytes of result and input that an item holds itself. It
// is far below DynamoDB's limit because a hit is a write, charged by item size.
const maxInline = 32 << 10

// maxPayload takes its place where there is no bucket. It leaves room for the rest
// of an item, and for the counters that hits add.
const maxPayload = maxItem - 10<<10

// A LifecycleRule asks that the objects under Prefix expire Days after they
// were made.
type LifecycleRule struct {
	Prefix string
	Days   int32
}

// Lifecycle returns the rules that the bucket needs, shortest first. An object
// goes under the first prefix that outlasts its record. If none does it goes under
// "idempotency/kept/", which must have no rule, and is deleted with its record.
//
// The first replay of a result under [idempotency.WithKeepReplayed] copies it there.
// The object of a record that expires after more than 999 days stays behind.
func Lifecycle() []LifecycleRule {
	return []LifecycleRule{{"idempotency/10d/", 10}, {"idempotency/100d/", 100}, {"idempotency/1000d/", 1000}}
}

// objectKey is unique to a run and its result, so an outcome that was fenced out
// overwrites nothing.
func objectKey(rec idempotency.Record) string {
	name := fmt.Sprintf("%s/%s-%.8x", rec.ID, rec.RunID, sha256.Sum256(rec.Result))
	for _, rule := range Lifecycle() {
		life := time.Duration(rule.Days-1) * 24 * time.Hour // a day is left for clocks to differ
		if !rec.ExpiresAt.IsZero() && rec.ExpiresAt.Sub(rec.EndedAt) <= life {
			return rule.Prefix + name
		}
	}
	return "idempotency/kept/" + name
}

// An object holds the large fields of a record, encoded as a gob.
type object struct {
	Version       int
	Result, Input []byte
}

var errObjectGone = errors.New("the result is gone, or s3:GetObject is not allowed; delete the key to run the work again")

func (s *Store) upload(ctx context.Context, key string, rec idempotency.Record) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(object{formatVersion, rec.Result, rec.Input}); err != nil {
		return err
	}
	_, err := s.cfg.S3.PutObject(ctx, &s3.PutObjectInput{Bucket: &s.cfg.Bucket, Key: &key, Body: bytes.NewReader(body.Bytes())})
	return s.objectError(key, err)
}

// load returns an item's record, whole.
func (s *Store) load(ctx context.Context, it item) (idempotency.Record, error) {
	rec := it.record()
	if it.Object == "" {
		return rec, nil
	}
	if s.cfg.S3 == nil {
		return idempotency.Record{}, fmt.Errorf("record %s has its result in S3, at %s: give the store its bucket", rec.ID, it.Object)
	}
	out, err := s.cfg.S3.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.cfg.Bucket, Key: &it.Object})
	// Without s3:ListBucket, S3 calls a missing object forbidden.
	if api, ok := errors.AsType[smithy.APIError](err); ok && (api.ErrorCode() == "NoSuchKey" || api.ErrorCode() == "AccessDenied") {
		err = fmt.Errorf("%w: %w", errObjectGone, err)
	}
	if err != nil {
		return idempotency.Record{}, s.objectError(it.Object, err)
	}
	defer func() { _ = out.Body.Close() }()

	var obj object
	if err := gob.NewDecoder(out.Body).Decode(&obj); err != nil {
		return idempotency.Record{}, s.objectError(it.Object, err)
	}
	if obj.Version != formatVersion {
		return idempotency.Record{}, s.objectError(it.Object, fmt.Errorf("it has format %d, and this program reads %d: upgrade it", obj.Version, formatVersion))
	}
	rec.Result, rec.Input = obj.Result, obj.Input
	return rec, nil
}

// keep makes a record with an object permanent. The object is copied first, so
// the item never outlives it. The old copy is left to its lifecycle rule, since
// another replay may be about to read it.
func (s *Store) keep(ctx context.Context, it item, rec idempotency.Record) error {
	key := objectKey(rec)
	if err := s.upload(ctx, key, rec); err != nil {
		return err
	}
	const change = "SET result_s3_key = :object, expires_ms = :never, hit_expires_ms = :never, #ttl = :ttl, hit_ttl = :ttl"
	_, err := s.update(ctx, rec.ID, change, sameRun, values{":run": it.RunID, ":object": key, ":never": never, ":ttl": ttl(never)})
	if conditionFailed(err) { // the record was deleted meanwhile
		return s.discard(ctx, key)
	}
	return err
}

// discard deletes an object, if key names one.
func (s *Store) discard(ctx context.Context, key string) error {
	if key == "" || s.cfg.S3 == nil {
		return nil
	}
	_, err := s.cfg.S3.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.cfg.Bucket, Key: &key})
	return s.objectError(key, err)
}

func (s *Store) objectError(key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("s3://%s/%s: %w", s.cfg.Bucket, key, err)
}
