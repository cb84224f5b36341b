package server

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

// Each size meets net/http's buffers in another way, and with a long header in yet another.
func TestGatheredWritesArriveWholeAndAtOnce(t *testing.T) {
	const parts = 3
	for _, header := range []int{0, httpBuffer - 100, 3 * httpBuffer} {
		for _, size := range []int{httpBuffer, httpBuffer + 1, 6000, 2 * httpBuffer, maxGathered, maxGathered + 1} {
			synctest.Test(t, func(t *testing.T) {
				part := make([]byte, size)
				for i := range part {
					part[i] = byte(i % 251)
				}
				next := make(chan struct{}, parts)
				client := dial(t, getHead, func(w http.ResponseWriter, _ *http.Request) {
					w.Header().Set("Padding", fmt.Sprintf("%0*d", header, 0))
					for range parts {
						w.Write(part)
						if err := http.NewResponseController(w).Flush(); err != nil {
							t.Error(err)
						}
						<-next
					}
				})
				resp, err := http.ReadResponse(bufio.NewReaderSize(client, 2*maxGathered), nil)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				defer close(next)
				for i := range parts {
					got := make([]byte, size)
					if _, err := io.ReadFull(resp.Body, got); err != nil || !bytes.Equal(got, part) {
						t.Fatalf("header of %d bytes: part %d, of %d bytes, differs; error %v", header, i, size, err)
					}
					next <- struct{}{}
				}
				if rest, err := io.ReadAll(resp.Body); len(rest) > 0 || err != nil {
					t.Errorf("then came %d bytes, and the error %v", len(rest), err)
				}
			})
		}
	}
}

func TestGatheredWriteToStalledReaderFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		written := make(chan error)
		dial(t, getHead, func(w http.ResponseWriter, _ *http.Request) {
			_, err := w.Write(make([]byte, 6000))
			written <- err
		})
		began := time.Now()
		if err := <-written; err == nil || time.Since(began) != stallTimeout {
			t.Errorf("the write ended after %v with %v, want a timeout", time.Since(began), err)
		}
	})
}
