package fleet

import (
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

// This file is dealer mode: a piece of the coordinator's share on its way to a cosigner.

const rememberedKeys = 1024

func dealtContext(session string) []byte {
	return []byte("manyhands/relayer/v1/dealt-share/" + session)
}

func deal(key *store.Key, t *Transcript, threshold int, to Member) (*dealt, error) {
	f := cosign.Split(key.Secret, threshold)
	defer f.Wipe()
	share := f.At(to.ID).Bytes()
	defer clear(share)
	sealed, err := to.Identity.Seal(dealtContext(t.Session), share)
	return &dealt{
		Digest: t.Digest, ClientID: key.ClientID, RelayerID: key.RelayerID,
		Client: key.Client.Bytes(), Relayer: key.Relayer.Bytes(), Threshold: threshold, Share: sealed,
	}, err
}

func (c *Cosigner) openDealt(session string, d *dealt) (_ *store.Key, err error) {
	key := &store.Key{Threshold: d.Threshold}
	if key.Key, err = c.dealtKey(d); err != nil {
		return nil, err
	}
	share, err := c.Identity.Open(dealtContext(session), d.Share)
	if err != nil {
		return nil, api.Errorf(api.InvalidBody, "the dealt share does not open")
	}
	defer clear(share)
	key.Secret, err = api.Bytes(share).Scalar("the dealt share")
	return key, err
}

// A keyName is all that the public side of a key follows from.
type keyName struct {
	clientID, relayerID mpc.Index
	client, relayer     string
}

// dealtKey validates the public side of a key, the first time that it is dealt.
func (c *Cosigner) dealtKey(d *dealt) (cosign.Key, error) {
	name := keyName{d.ClientID, d.RelayerID, string(d.Client), string(d.Relayer)}
	key, known := c.dealtKeys.Get(name)
	if known {
		return key, nil
	}
	client, err := d.Client.Point("clientVerifyingShare")
	if err != nil {
		return key, err
	}
	relayer, err := d.Relayer.Point("relayerVerifyingShare")
	if err != nil {
		return key, err
	}
	if key, err = cosign.NewKey(d.ClientID, d.RelayerID, client, relayer); err != nil {
		return key, api.Errorf(api.InvalidBody, "%v", err)
	}
	c.dealtKeys.Add(name, key)
	return key, nil
}
