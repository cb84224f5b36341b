package main

func Example() {
	main()
	// Output:
	// attempt 1
	//   rendering 2026-11
	//   failed: the mail server is down
	// attempt 2
	//   mailing 2026-11.pdf
	//   sent 2026-11.pdf, replayed: false
	// attempt 3
	//   sent 2026-11.pdf, replayed: true
}
