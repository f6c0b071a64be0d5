package mpc

import (
	"fmt"
	"io"
)

// ReadRandom fills out from the caller's source of randomness.
func ReadRandom(rand io.Reader, out []byte) error {
	if _, err := io.ReadFull(rand, out); err != nil {
		return fmt.Errorf("mpc: reading randomness: %w", err)
	}
	return nil
}

// Redacted is embedded in a struct that holds secrets.
type Redacted struct{}

// Format keeps the struct's fields out of logs and errors, whatever the verb.
func (Redacted) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[redacted]") }
