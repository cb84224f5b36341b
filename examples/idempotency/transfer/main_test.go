package main

func Example() {
	main()
	// Output:
	// rent-may: 700 cents to bob, replayed: false
	//   alice has 300  bob has 700
	// rent-may: 700 cents to bob, replayed: true
	//   alice has 300  bob has 700
	// rent-june: not enough money, replayed: false
	//   alice has 300  bob has 700
	// rent-june: not enough money, replayed: true
	//   alice has 300  bob has 700
}
