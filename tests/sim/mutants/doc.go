// Package mutants shows that the simulation's checkers can fail. It takes one
// safeguard at a time out of the product, in a compiler overlay that leaves the
// source as it is, and demands that the simulation report the promise that the
// safeguard keeps. Run it with "make mutants".
//
// Races that are rare among seeds have fixed schedules, which the same checks judge.
package mutants
