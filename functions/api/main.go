// Command api is the Lambda function that serves the control API.
package main

import "github.com/regen/regen/internal/function"

func main() { function.API() }
