package store

import (
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// This file is the format of the sealed records.
const (
	recordVersion = 1
	maxField      = api.MaxBody
)

func readBytes(r *codec.Reader) []byte { return slices.Clone(r.Bytes(maxField)) }

// readPoint keeps the points of the keys in use, as decoding each takes a square root.
func (s *Store) readPoint(r *codec.Reader) curve.Point {
	encoded := r.Fixed(cosign.Curve.PointSize())
	p, known := s.points.Get(string(encoded))
	if !known {
		var err error
		if p, err = cosign.Curve.LoadPoint(encoded); err == nil {
			s.points.Add(string(encoded), p)
		}
		r.Fail(err)
	}
	return p
}

func (o *Owner) write(w *codec.Writer) {
	w.Bytes([]byte(o.Account))
	w.Bytes([]byte(o.RPID))
	w.Bytes(o.Credential)
}

func readOwner(r *codec.Reader) Owner {
	return Owner{Account: near.AccountID(readBytes(r)), RPID: string(readBytes(r)), Credential: readBytes(r)}
}

func (p *Passkey) write(w *codec.Writer) {
	p.Owner.write(w)
	w.Bytes(p.PublicKey)
	w.Bytes(p.VRFKey)
}

func readPasskey(r *codec.Reader) *Passkey {
	return &Passkey{Owner: readOwner(r), PublicKey: readBytes(r), VRFKey: readBytes(r)}
}

func (k *Key) encode() []byte {
	w := codec.NewWriter(recordVersion)
	k.write(w)
	w.Uint16(uint16(k.ClientID))
	w.Uint16(uint16(k.RelayerID))
	w.Point(k.Client)
	w.Point(k.Relayer)
	w.Point(k.Group)
	w.Bytes([]byte(k.Custody))
	w.Uint32(k.Epoch)
	w.Uint32(k.Counter)
	w.Uint8(uint8(k.Threshold))
	w.Uint8(uint8(len(k.CosignerShares)))
	for _, share := range k.CosignerShares {
		w.Point(share)
	}
	if k.storesSecret() {
		w.Scalar(k.Secret)
	}
	if k.Passkey == nil {
		w.Uint8(0)
	} else {
		w.Uint8(1)
		k.Passkey.write(w)
	}
	return w.Finish()
}

func (k *Key) decode(record []byte, readPoint func(*codec.Reader) curve.Point) error {
	r := codec.NewReader(recordVersion, record)
	k.Owner = readOwner(r)
	k.ClientID, k.RelayerID = mpc.Index(r.Uint16()), mpc.Index(r.Uint16())
	k.Client, k.Relayer, k.Group = readPoint(r), readPoint(r), readPoint(r)
	k.Custody, k.Epoch, k.Counter = Custody(readBytes(r)), r.Uint32(), r.Uint32()
	k.Threshold = int(r.Uint8())
	for range r.Uint8() {
		k.CosignerShares = append(k.CosignerShares, readPoint(r))
	}
	if k.storesSecret() {
		k.Secret = r.Scalar(cosign.Curve)
	}
	if r.Uint8() == 1 {
		k.Passkey = readPasskey(r)
	}
	return r.Finish()
}
