package client

import (
	"github.com/manyhands-mpc/manyhands/internal/network/device"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
)

// QuickShare is NewShare, with a passphrase that costs nothing to try.
func QuickShare(path, passphrase string) (*Share, error) {
	file, err := device.New(path, sealing.NewPassphrase(passphrase).WithWorkFactor(1))
	return &Share{file}, err
}

func (s *Share) File() *device.File { return s.file }

var ParseJoinCode = parseJoinCode
