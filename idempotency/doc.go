// Package idempotency runs costly work once for a key and replays its outcome
// to everyone who asks again, in this process or another.
//
// [Do] guards one call and [Wrap] guards a function. Both follow one protocol:
//
//  1. Claim the key in the [Store]. If it has a record already, replay it, wait
//     for it, or refuse the call because its input differs.
//  2. Run the work, while a heartbeat extends the claim's lease. If the process
//     dies, the lease ends and the next caller takes over.
//  3. Record the outcome, on condition that the claim is still this run's. A run
//     that was taken over records nothing.
//
// So without faults the work runs once, and a key never has two outcomes at a
// time. A crash between the work's effect and step 3 makes it run again. There
// are three ways to close that gap:
//
//   - Hand the key of [RunFromContext] to a service that accepts one.
//   - Give table writes to ddbstore.Write, which makes them part of step 3.
//   - Use [WithAtMostOnce], which leaves such a run for someone to settle.
//
// The stores are in the subpackages memstore, sqlitestore, redisstore and
// ddbstore, and storetest checks one of your own. The adapters are in idemhttp
// and idemlambda. This package imports the standard library alone.
//
// # JSON
//
// Inputs and results travel as JSON. So an any in a replayed result holds JSON's
// own types, and a character that was cut in two at a string's end comes back as
// U+FFFD. Other data that would be lost on the way is refused:
//
//   - Parameters with data in an unexported field, or with a string that is not
//     UTF-8, are an error, and nothing runs.
//   - So is a result type with an unexported field, or with an interface that JSON
//     can't fill, such as error.
//   - A result with NaN, a string that is not UTF-8 or an any that loses data is
//     not recorded, and nor is one too large for the store; see [ErrNotStorable].
//
// [WithPartialJSON] accepts some of these losses.
//
// # Steps
//
// A call made with the work's context is a step, with a record of its own, so a job
// that runs again replays its finished steps. A step's [Retryable] error frees the
// job's key too; any other is replayed until it expires or is deleted.
//
// A job's key is part of its steps' scope (see [ScopeFromContext]), but its input
// is not, and a freed key may come back with other input. So put all that a step
// depends on in its parameters.
//
// # Clocks
//
// Leases and lifetimes are judged by the clock of the process that asks. No clock
// lets an overtaken worker record or write, but a wrong one has a cost:
//
//   - One that is ahead of a worker's by two thirds of a lease can take over live
//     work, whose effects then happen twice. Table writes still happen once. Under
//     [WithAtMostOnce], the key shows as [Unknown] while the work goes on.
//   - One that is ahead by what is left of an outcome's lifetime runs the work
//     again, with its table writes, and under [WithAtMostOnce] too.
//   - One that is behind makes claims and outcomes that end early for the others,
//     and waits that much longer for a dead worker.
package idempotency
