package mpctest

import "github.com/manyhands-mpc/manyhands/internal/mpc/codec"

// Hex is bytes that a JSON file of test vectors holds in hexadecimal.
type Hex = codec.Hex

// Must returns v, and panics on an error. It is for steps that a test takes for
// granted.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
