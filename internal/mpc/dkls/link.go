package dkls

import (
	"crypto/cipher"
	"fmt"
	"io"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/ot"
)

const (
	pairSecretSize = 32

	// LinkSize is how many bytes of [Links] each peer takes.
	LinkSize = pairSecretSize + ot.ReceiverKeySize + ot.SenderKeySize

	headerSize = 1 + chacha20poly1305.NonceSizeX
	// maxMessageSize leaves room for the largest message, a multiplication.
	maxMessageSize = productSize + 1024
)

// Links are a holder's pairwise secrets, to be stored with its share and kept as
// safe. For each other seat, in order, they hold a secret common to the pair,
// an [ot.ReceiverKey] and an [ot.SenderKey].
type Links []byte

// Format keeps the links out of logs.
func (Links) Format(f fmt.State, verb rune) { mpc.Redacted{}.Format(f, verb) }

// seats returns n.
func (l Links) seats() int { return len(l)/LinkSize + 1 }

// link returns a copy, so that a run is unharmed if its share is wiped.
func (l Links) link(self, peer mpc.Index) link {
	position := int(peer) - 1
	if peer > self {
		position--
	}
	stored := l[position*LinkSize:][:LinkSize]
	return link{
		self:     self,
		peer:     peer,
		secret:   [pairSecretSize]byte(stored),
		receiver: ot.ReceiverKey(stored[pairSecretSize:]),
		sender:   ot.SenderKey(stored[pairSecretSize+ot.ReceiverKeySize:]),
	}
}

// A link is one party's end of its pairing with a peer.
type link struct {
	self, peer mpc.Index
	secret     [pairSecretSize]byte
	receiver   ot.ReceiverKey
	sender     ot.SenderKey
}

func (l *link) appendTo(links Links) Links {
	links = append(links, l.secret[:]...)
	links = append(links, l.receiver[:]...)
	return append(links, l.sender[:]...)
}

// A topic is what a message belongs to. Both ends must agree on it for the
// message to open, so no check ever runs on a message from another session.
type topic struct {
	session [32]byte
	kind    string
}

// aead has a key of its own for each topic and direction.
func (l *link) aead(t topic, from, to mpc.Index) cipher.AEAD {
	key := codec.Hash("dkls/v1/channel", l.secret[:], t.session[:], []byte(t.kind), codec.Uint(from), codec.Uint(to))
	defer clear(key[:])
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic("dkls: internal error: " + err.Error())
	}
	return aead
}

// seal encrypts a message to the peer. The nonce is random, as the topic of a
// signature's first round comes again if the caller repeats a context.
func (l *link) seal(rand io.Reader, t topic, plaintext []byte) (mpc.Message, error) {
	header := [headerSize]byte{version}
	if err := mpc.ReadRandom(rand, header[1:]); err != nil {
		return mpc.Message{}, err
	}
	body := slices.Grow(header[:], len(plaintext)+chacha20poly1305.Overhead)
	body = l.aead(t, l.self, l.peer).Seal(body, header[1:], plaintext, header[:1])
	return mpc.Message{From: l.self, To: l.peer, Body: body}, nil
}

// open finds the peer's message on a topic. It passes over whatever does not
// authenticate, and blames nobody if that leaves nothing.
func (l *link) open(in []mpc.Message, t topic) ([]byte, error) {
	aead := l.aead(t, l.peer, l.self)
	for _, m := range in {
		if m.From != l.peer || len(m.Body) < headerSize || len(m.Body) > maxMessageSize || m.Body[0] != version {
			continue
		}
		if plaintext, err := aead.Open(nil, m.Body[1:headerSize], m.Body[headerSize:], m.Body[:1]); err == nil {
			return plaintext, nil
		}
	}
	return nil, mpc.Unusable(l.peer, fmt.Errorf(
		"dkls: no authentic %s from party %d: it was lost or altered, or the parties disagree on the session", t.kind, l.peer))
}

// zeroShare is this pair's term in a sharing of zero (DKLs23, Functionality 3.4):
// the two ends derive one scalar, and one of them negates it.
func (l *link) zeroShare(session [32]byte) curve.Scalar {
	term := codec.HashToScalar(group, "dkls/v1/zero-share", l.secret[:], session[:])
	if l.self < l.peer {
		return term.Neg()
	}
	return term
}

// otSession names the transfers in which sender holds the [ot.SenderKey].
func otSession(session [32]byte, sender, receiver mpc.Index) ot.Session {
	return codec.Hash("dkls/v1/ot", session[:], codec.Uint(sender), codec.Uint(receiver))
}
