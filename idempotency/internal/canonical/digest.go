package canonical

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
)

// Digest hashes fields, each after its length so that no two lists run together.
// A record's InputHash is the digest of its canonical parameters alone.
func Digest(fields ...string) string {
	var buf []byte
	for _, f := range fields {
		buf = append(binary.BigEndian.AppendUint64(buf, uint64(len(f))), f...)
	}
	sum := sha256.Sum256(buf)
	return hex.EncodeToString(sum[:])
}
