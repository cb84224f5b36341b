package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
)

// ErrBodyLost is a body that META names and S3 does not give.
var ErrBodyLost = errors.New("body lost")

// S3Client is the part of [s3.Client] that a Store uses.
type S3Client interface {
	GetObject(context.Context, *s3.GetObjectInput, ...func(*s3.Options)) (*s3.GetObjectOutput, error)
	PutObject(context.Context, *s3.PutObjectInput, ...func(*s3.Options)) (*s3.PutObjectOutput, error)
}

// bucket holds bodies. Each is written once, under a key of its own, so a
// worker that lost its lease can leave an orphan but cannot change a page.
type bucket struct {
	client S3Client
	name   string
	guard  guard
}

// ObjectKey names a new body of a page.
func ObjectKey(page ddbmodel.PageKey, token string) string {
	return "pages/" + ddbmodel.Hash(string(page.Partition()))[:16] + "/" + token
}

func (b bucket) put(ctx context.Context, key string, body entity.Body) error {
	return b.explain(b.guard.do(ctx, int64(len(body.Bytes())), func(ctx context.Context) error {
		_, err := b.client.PutObject(ctx, &s3.PutObjectInput{Bucket: &b.name, Key: &key, Body: bytes.NewReader(body.Bytes())})
		return err
	}))
}

func (b bucket) get(ctx context.Context, stored ddbmodel.Body) (body entity.Body, err error) {
	err = b.guard.do(ctx, stored.Size, func(ctx context.Context) error {
		out, err := b.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.name, Key: &stored.S3Key})
		if err != nil {
			return asLost(err)
		}
		defer out.Body.Close()
		if out.ContentLength != nil && *out.ContentLength != stored.Size {
			return fmt.Errorf("%w: it has %d bytes, not %d", ErrBodyLost, *out.ContentLength, stored.Size)
		}
		object := make([]byte, stored.Size)
		if _, err := io.ReadFull(out.Body, object); err != nil {
			return err
		}
		if body, err = entity.Parse(object); err != nil {
			return fmt.Errorf("%w: %w", ErrBodyLost, err)
		}
		return nil
	})
	return body, b.explain(err)
}

func asLost(err error) error {
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		switch reply.HTTPStatusCode() {
		case http.StatusNotFound:
			return fmt.Errorf("%w: %w", ErrBodyLost, err)
		case http.StatusForbidden:
			return fmt.Errorf("%w: s3:GetObject may be missing, or the object is gone and s3:ListBucket is: %w", ErrBodyLost, err)
		}
	}
	return err
}

// explain names the bucket in an error of the SDK.
func (b bucket) explain(err error) error {
	if err == nil {
		return nil
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok && api.ErrorCode() == "NoSuchBucket" {
		return fmt.Errorf(`bucket %q not found: run "regen init", or name another bucket (%w)`, b.name, err)
	}
	return fmt.Errorf("bucket %q: %w", b.name, err)
}
