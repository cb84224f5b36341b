package ddbmodel

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// Partition is a value of the table's partition key.
type Partition string

// PageKey is a page's identity. Path and Query are percent-encoded, and
// Variant holds the request headers that select the page, as a query string.
type PageKey struct {
	Tenant, DeployID     string
	Path, Query, Variant string
}

// Partition returns where the page's items are.
func (k PageKey) Partition() Partition {
	pk := "CACHE#" + Hash(k.Path, k.Query, k.Variant, k.DeployID)
	if k.Tenant != "" {
		pk = "TENANT#" + k.Tenant + "#" + pk
	}
	return Partition(pk)
}

// URL returns the page's path and query.
func (k PageKey) URL() string {
	if k.Query == "" {
		return k.Path
	}
	return k.Path + "?" + k.Query
}

// KeyPartition returns where the [Binding] of a caller's key is.
func KeyPartition(tenant, deployID, key string) Partition {
	return Partition("KEY#" + Hash(tenant, deployID, key))
}

// Hash returns the SHA-256, in hex, of fields. Each is prefixed with its
// length, so no two lists of fields have the same encoding.
func Hash(fields ...string) string {
	sum := digest(fields)
	return hex.EncodeToString(sum[:])
}

func digest(fields []string) [sha256.Size]byte {
	var buf []byte
	for _, f := range fields {
		buf = binary.BigEndian.AppendUint64(buf, uint64(len(f)))
		buf = append(buf, f...)
	}
	return sha256.Sum256(buf)
}

// Target is something that can be purged, as a hash. Should two targets ever
// collide, purging one purges both, which is safe.
type Target uint64

// NewTarget returns a tenant's target of a kind, such as "tag", and a name.
func NewTarget(tenant, kind, name string) Target {
	sum := digest([]string{tenant, kind, name})
	return Target(binary.BigEndian.Uint64(sum[:]))
}

// String returns the target as 16 hex digits.
func (t Target) String() string { return fmt.Sprintf("%016x", uint64(t)) }

// key is an item's primary key.
type key struct {
	PK Partition `dynamodbav:"pk"`
	SK string    `dynamodbav:"sk"`
}

const requestPrefix = "REQ#"

var headKey = key{"LEDGER", "HEAD"}

func metaKey(p Partition) key              { return key{p, "META"} }
func lockKey(p Partition) key              { return key{p, "LOCK"} }
func requestKey(p Partition, k string) key { return key{p, requestPrefix + k} }
func bindingKey(p Partition) key           { return key{p, "BINDING"} }
func markKey(t Target) key                 { return key{Partition("MARK#" + t.String()), "MARK"} }

func (k key) item() item {
	return item{
		"pk": &types.AttributeValueMemberS{Value: string(k.PK)},
		"sk": &types.AttributeValueMemberS{Value: k.SK},
	}
}

func keyOf(it item) key {
	return key{Partition(text(it["pk"])), text(it["sk"])}
}
