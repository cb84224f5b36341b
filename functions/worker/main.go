// Command worker is the Lambda function that consumes the queues.
package main

import "github.com/regen/regen/internal/function"

func main() { function.Worker() }
