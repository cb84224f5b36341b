// Package bench measures regen beside its peers. Run it with "make bench".
//
// Each test is one section of docs/performance.md, and prints it. A test fails
// if what it measures is not what it claims to measure, as when a supposed hit
// reaches the origin. It never fails on a figure: a missed target is reported.
package bench
