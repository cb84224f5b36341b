// Package cases plays the scripts in testdata on a small fleet: real HTTP servers
// and clients, the middleware and the proxy, with connections and AWS in memory and
// on virtual time. To turn a bug report into a test, add a file such as this:
//
//	# A purge on one instance reaches another.
//	origin /news
//		Cache-Control: s-maxage=60
//		body edition {n}
//	GET /news on 2
//	purge /news
//	wait 1s
//	GET /news on 2
//		expect body = edition 2
//
// Run it with "go test ./tests/cases -run /FOLDER/NAME". A script is a list of
// commands, each with the lines indented below it. A line that starts with # is a comment.
//
//	settings                  regen.yaml, indented below; before other commands
//	each a = x | y            play the script once for each value of $a
//	each a | b                the same, with a row on each line below; a value "# ..." drops its line
//	origin [METHOD] GLOB      how the origin answers from now on; the last that fits wins
//		if CHECK              fits only such requests
//		once                  fits only one request
//		Name: value           the rest is played in order: a header,
//		status CODE           200 by default; a 1xx goes at once, with the headers above it
//		body TEXT, fill SIZE  a part of the body
//		wait TIME, cut        send any body so far; then pause, or break the connection
//	unreachable, reachable    the origin refuses connections, or takes them again
//	METHOD URL [OPTION...]    a visitor's request, to the host site.test by default
//		Name: value, body TEXT, expect CHECK
//	wait TIME                 let time pass
//	join                      wait for the visitors in the background, as the end does
//	purge [soft] [tag|prefix] NAME, regenerate [force] URL     on instance 1
//	release [if-new] ID [ASSET...]   announced there too
//	slow table|bucket|queue TIME     every write to it takes this long
//	asked [METHOD] GLOB [OP N]       how many requests the origin got: by default, some
//		if CHECK, expect CHECK       which of them count, and what each must show
//	writes OP N               how many write calls the table and the bucket got
//	reset                     start asked and writes from nothing
//
// A request's options are "on N" (the instance; 1 by default), "across N" (instances 1
// to N in turn), "from IP" (198.51.100.7 by default), "times N" (one after another),
// "crowd N" (all at once), "every TIME" (the pause between them), "&" (in the background)
// and "stalled" (in the background, and reads no body until join). Work that is not
// waiting for the clock ends before the next command. A worker of its own consumes the queue,
// and an instance may take a second to notice what it has published.
//
// A CHECK is SUBJECT OP VALUE. OP is =, !=, has, lacks, in (a list of words), <, <=, >
// or >= (numbers or times); or absent or present, with no VALUE. SUBJECT is a header's
// name, with a capital, or:
//
//	of a request   method, url, host, body, n (its number among those for its path)
//	of a reply     status, label (X-Regen-Cache), body (decoded), size, first-byte and
//	               last-byte (of the body), interim (each 1xx and its Link), and end
//	               ("whole", unless the script expects "cut")
//
// {SUBJECT} echoes the request in the origin's answer, and the message itself in a
// VALUE. {i} counts a visitor's requests from 1. {date -90s} is a time as HTTP writes it.
package cases
