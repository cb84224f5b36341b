package main

func Example() {
	main()
	// Output:
	// (the API is called)
	// Paris.
	// Paris.
	// Paris.
	// 2 replays saved $0.012
}
