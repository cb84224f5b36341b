package isr

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
)

// bodyLife is when the bucket's lifecycle rule deletes a body. From half of it
// on, a page is stale, so that it is uploaded anew in good time.
const bodyLife = 30 * 24 * time.Hour

// errBodyLost is a body that META names and S3 does not give.
var errBodyLost = errors.New("body lost")

// bucket holds bodies. Each is written once, under a key of its own, so a
// worker that lost its lease can leave an orphan but cannot change a page.
type bucket struct {
	client  S3Client
	name    string
	breaker *breaker
}

func objectKey(page ddbmodel.PageKey, token string) string {
	return "pages/" + ddbmodel.Hash(string(page.Partition()))[:16] + "/" + token
}

func (b *bucket) put(ctx context.Context, key string, body entity.Body) error {
	return b.explain(b.breaker.do(ctx, int64(len(body.Bytes())), func(ctx context.Context) error {
		_, err := b.client.PutObject(ctx, &s3.PutObjectInput{Bucket: &b.name, Key: &key, Body: bytes.NewReader(body.Bytes())})
		return err
	}))
}

func (b *bucket) get(ctx context.Context, stored ddbmodel.Body) (body entity.Body, err error) {
	err = b.breaker.do(ctx, stored.Size, func(ctx context.Context) error {
		out, err := b.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.name, Key: &stored.S3Key})
		if err != nil {
			return asLost(err)
		}
		defer out.Body.Close()
		if out.ContentLength != nil && *out.ContentLength != stored.Size {
			return fmt.Errorf("%w: it has %d bytes, not %d", errBodyLost, *out.ContentLength, stored.Size)
		}
		object := make([]byte, stored.Size)
		if _, err := io.ReadFull(out.Body, object); err != nil {
			return err
		}
		if body, err = entity.Parse(object); err != nil {
			return fmt.Errorf("%w: %w", errBodyLost, err)
		}
		return nil
	})
	return body, b.explain(err)
}

func asLost(err error) error {
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		switch reply.HTTPStatusCode() {
		case http.StatusNotFound:
			return fmt.Errorf("%w: %w", errBodyLost, err)
		case http.StatusForbidden:
			return fmt.Errorf("%w: s3:GetObject may be missing, or the object is gone and s3:ListBucket is: %w", errBodyLost, err)
		}
	}
	return err
}

// explain names the bucket in an error of the SDK.
func (b *bucket) explain(err error) error {
	if err == nil {
		return nil
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok && api.ErrorCode() == "NoSuchBucket" {
		return fmt.Errorf(`bucket %q not found: run "regen init", or name another bucket (%w)`, b.name, err)
	}
	return fmt.Errorf("bucket %q: %w", b.name, err)
}
