package fakeaws

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// Bucket is one S3 bucket, under any name.
type Bucket struct {
	mu      sync.Mutex
	objects map[string][]byte
	usage   BucketUsage
}

// BucketUsage is what a [Bucket] has been asked to do.
type BucketUsage struct {
	Gets, Puts, Deletes int
	BytesIn, BytesOut   int
}

// Usage returns the totals so far.
func (b *Bucket) Usage() BucketUsage {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.usage
}

// Object returns an object, which must not be changed, at no charge.
func (b *Bucket) Object(key string) (object []byte, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	object, ok = b.objects[key]
	return object, ok
}

// Remove deletes an object as a lifecycle rule does, at no charge.
func (b *Bucket) Remove(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.objects, key)
}

// GetObject returns a whole object, or a 404.
func (b *Bucket) GetObject(_ context.Context, in *s3.GetObjectInput, _ ...func(*s3.Options)) (*s3.GetObjectOutput, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	object, ok := b.objects[*in.Key]
	b.usage.Gets++
	b.usage.BytesOut += len(object)
	if !ok {
		return nil, &smithyhttp.ResponseError{
			Response: &smithyhttp.Response{Response: &http.Response{StatusCode: http.StatusNotFound}},
			Err:      &types.NoSuchKey{},
		}
	}
	return &s3.GetObjectOutput{Body: io.NopCloser(bytes.NewReader(object)), ContentLength: new(int64(len(object)))}, nil
}

// PutObject stores an object.
func (b *Bucket) PutObject(_ context.Context, in *s3.PutObjectInput, _ ...func(*s3.Options)) (*s3.PutObjectOutput, error) {
	var object bytes.Buffer
	if _, err := io.Copy(&object, in.Body); err != nil {
		return nil, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.objects == nil {
		b.objects = map[string][]byte{}
	}
	b.objects[*in.Key] = object.Bytes()
	b.usage.Puts++
	b.usage.BytesIn += object.Len()
	return &s3.PutObjectOutput{}, nil
}

// DeleteObject deletes an object, if there is one.
func (b *Bucket) DeleteObject(_ context.Context, in *s3.DeleteObjectInput, _ ...func(*s3.Options)) (*s3.DeleteObjectOutput, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.objects, *in.Key)
	b.usage.Deletes++
	return &s3.DeleteObjectOutput{}, nil
}
