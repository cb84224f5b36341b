package cli

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"os"
	"path/filepath"
)

// devPurgeToken returns the purge token of a "regen dev" in the working directory.
// It is the same at each start, as the site that holds it keeps running. It differs
// between directories, so that one project's site cannot purge another's pages.
func devPurgeToken() (string, error) {
	wd, err := os.Getwd()
	if err != nil {
		return "", err
	}
	key, err := devKey()
	if err != nil {
		return "", err
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(wd))
	return base32.StdEncoding.EncodeToString(mac.Sum(nil)[:20]), nil
}

// devKey returns a secret that only this user can read, and makes it if need be.
func devKey() ([]byte, error) {
	const size = 32
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	file := filepath.Join(cache, "regen", "dev.key")
	if key, err := os.ReadFile(file); err == nil && len(key) == size {
		return key, nil
	}
	key := make([]byte, size)
	rand.Read(key)
	_ = os.Remove(file) // a damaged one may have any permissions
	return key, errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, key, 0o600))
}
