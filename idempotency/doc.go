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
// Inputs and results travel as JSON. Those that would lose data on the way are
// refused.
//
// The stores are in the subpackages memstore, sqlitestore, redisstore and
// ddbstore, and storetest checks one of your own. The adapters are in idemhttp
// and idemlambda. This package imports the standard library alone.
package idempotency
