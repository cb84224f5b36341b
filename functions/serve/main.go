// Command serve is the Lambda function that answers visitors.
package main

import "github.com/regen/regen/internal/function"

func main() { function.Serve() }
