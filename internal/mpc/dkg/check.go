package dkg

import (
	"errors"

	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// Check makes the tests that [LoadShare] leaves out, for a share that someone
// else has made: the key is valid, the secret is the one behind the seat's public
// share, and the seat can sign. It cannot test the setup.
func (s *Share) Check() error {
	if _, err := ParseKey(s.key.encoded); err != nil {
		return err
	}
	public, err := s.key.PublicShare(s.index)
	if err != nil {
		return err
	}
	if !curve.BaseMul(*s.secret).Equal(public) || !s.seat.Public().Verify(s.Confirm(), labelConfirm, s.key.hash[:]) {
		return errors.New("dkg: the share's secrets do not fit its key")
	}
	return nil
}
