// Package memory checks that "regen serve", with default limits, does its
// work in 256 MiB. Run it on Linux with "make memory".
package memory
