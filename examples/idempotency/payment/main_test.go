package main

func Example() {
	main()
	// Output:
	// POST {"cents":500}
	//   charging the card
	//   201 Created, replayed: false
	// POST {"cents":500}
	//   201 Created, replayed: true
	// POST {"cents":900}
	//   422 Unprocessable Entity, replayed: false
}
