package api

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
)

// How long a session waits for the owner's devices.
const (
	DefaultCreationWait = 10 * time.Minute
	MaxCreationWait     = time.Hour
	// DeviceWait is for every other job. It leaves a minute of the [ClockWindow]
	// in which the nodes accept the request.
	DeviceWait = ClockWindow - time.Minute
)

// MaxSessionBodySize bounds the body of a [CreateSession].
const MaxSessionBodySize = 8 << 10

// JoinTokenSize is the length of the secret that admits one device to a session.
const JoinTokenSize = 32

// SessionParams are the body of a [CreateSession].
type SessionParams struct {
	Type         string       `json:"session_type"`
	Scheme       scheme.Name  `json:"scheme"`
	T            int          `json:"threshold_t"`
	N            int          `json:"threshold_n"`
	ExpiresIn    int          `json:"expires_in"` // seconds
	Composition  *Composition `json:"party_composition,omitzero"`
	RecipientKey Bytes        `json:"recipient_key,omitzero"` // X25519, for the delegates' shares
	// DeviceKeys, if present, say who alone may claim each device's seat.
	DeviceKeys   []Bytes `json:"device_keys,omitzero"`
	RequireKeyID bool    `json:"require_key_id,omitzero"`
	KeyExpiresAt Time    `json:"key_expires_at,omitzero"`
}

// KeygenSession is the only "session_type".
const KeygenSession = "keygen"

// A Composition says who takes a new key's seats.
type Composition struct {
	Persistent int `json:"persistent_count"`
	UserSeats
	// Temporary must be zero.
	Temporary int `json:"temporary_count,omitzero"`
}

// KeyParams returns the parameters of the key that the session makes.
func (p SessionParams) KeyParams() KeyParams {
	return KeyParams{Scheme: p.Scheme, T: p.T, N: p.N, RequireKeyID: p.RequireKeyID, ExpiresAt: p.KeyExpiresAt}
}

// A Session is a job that runs on after the request for it has been answered:
// the reply to [CreateSession], and to any request that has "user_shares".
type Session struct {
	ID string `json:"session_id"`
	// JoinTokens holds a token under the [DeviceName] of each device that is to join.
	JoinTokens map[string]Bytes `json:"join_tokens"`
	// OwnerToken is the caller's own, with which it approves and gets the outcome.
	OwnerToken Bytes `json:"owner_token"`
	ExpiresAt  Time  `json:"expires_at"`
}

// DeviceName names a session's devices, from 1. Where they take new seats, they
// do so in this order.
func DeviceName(i int) string { return "device-" + strconv.Itoa(i) }

// The values of [SessionStatus.Status].
const (
	Pending   = "pending"
	Completed = "completed"
	Failed    = "failed"
)

// SessionStatus is the reply to [GetSession].
type SessionStatus struct {
	ID        string `json:"session_id"`
	Status    string `json:"status"`
	ExpiresAt Time   `json:"expires_at"`
	Error     *Error `json:"error,omitzero"`

	// Once it is completed.
	KeyID               string      `json:"key_id,omitzero"`
	Scheme              scheme.Name `json:"scheme,omitzero"`
	PublicKey           Bytes       `json:"public_key,omitzero"`
	XPub                string      `json:"xpub,omitzero"`
	Receipt             *Receipt    `json:"receipt,omitzero"`
	ServersCanSignAlone *bool       `json:"servers_can_sign_alone,omitzero"`
	// CollectBy is when the key is destroyed, while a delegate still has a share of it.
	CollectBy Time `json:"collect_by,omitzero"`
}

// SessionRef is the "params" of a request whose path names a session.
type SessionRef struct {
	// ID, if present, ties the request to the session in its path.
	ID *string `json:"session_id,omitzero"`

	// For [JoinSession]: Reply answers the command with the number Answered,
	// which is 0 at first.
	Token    Bytes          `json:"join_token,omitzero"`
	Answered int            `json:"answered,omitzero"`
	Reply    jsontext.Value `json:"reply,omitzero"`
}

// A Turn is the reply to [JoinSession]: the next command for a device, or none if
// it should ask again.
type Turn struct {
	Number  int            `json:"number,omitzero"`
	Type    string         `json:"type,omitzero"`
	Command jsontext.Value `json:"command,omitzero"`
}

// SessionID returns the id of the session that a request opens.
func SessionID(request Digest) string {
	digest := DigestOf("manyhands/v1/session-id", request)
	id := uuid.UUID(digest[:16])
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // version and variant, RFC 9562 §5.4
	return id.String()
}

// OpensSession reports whether the reply to the request is a [Session].
func (r *Request) OpensSession() bool { return r.Action == CreateSession || r.UserShares > 0 }

// bodyHashMember is the envelope's member that signs a body. It is not part of
// [Envelope], so that callers keep the name for their own use in other requests.
const bodyHashMember = "body_sha256"

// WithBody returns an envelope that signs a body.
func (e Envelope) WithBody(body []byte) Envelope {
	e.Unknown = map[string]jsontext.Value{bodyHashMember: mustCanonical(Digest(sha256.Sum256(body)))}
	return e
}

func (r *Request) readSessionParams() error {
	p := SessionParams{Scheme: scheme.ECDSA, T: DefaultThreshold, N: DefaultGroupSize, ExpiresIn: int(DefaultCreationWait.Seconds())}
	if err := r.readBody(&p); err != nil {
		return err
	}
	composition := *cmp.Or(p.Composition, &Composition{Persistent: p.N})
	switch {
	case p.Type != KeygenSession:
		return Errorf(InvalidParams, "session_type must be %q; to sign with the user's shares, add user_shares to a sign request", KeygenSession)
	case p.ExpiresIn < 1 || p.ExpiresIn > int(MaxCreationWait.Seconds()):
		return Errorf(InvalidParams, "expires_in must be from 1 to %.0f seconds", MaxCreationWait.Seconds())
	case composition.Temporary != 0:
		return Errorf(InvalidParams, "there are no temporary parties")
	}
	if err := composition.Check(p.T, p.N); err != nil {
		return err
	}
	switch {
	case composition.Persistent != p.N-composition.Count():
		return Errorf(InvalidParams, "the counts of party_composition must add up to threshold_n, which is %d", p.N)
	case composition.Delegates > 0 && p.RecipientKey == nil:
		return Errorf(MissingField, "recipient_key is missing: it is the X25519 public key that the delegates encrypt their shares to")
	case p.RecipientKey != nil && !isRecipient(p.RecipientKey):
		return Errorf(InvalidParams, "recipient_key is not an X25519 public key: 32 bytes, and not of small order")
	}
	r.Params, r.Seats, r.UserShares = p.KeyParams(), composition.UserSeats, composition.Devices
	r.Recipient, r.Wait = p.RecipientKey, time.Duration(p.ExpiresIn)*time.Second
	return cmp.Or(r.readExpiry("key_expires_at"), r.Params.checkScheme("scheme"), r.readDeviceKeys(p.DeviceKeys, composition.Devices))
}

func isRecipient(key []byte) bool {
	_, err := SealShare(key, "", nil)
	return err == nil
}

func (r *Request) readBody(into any) error {
	body, signed := r.Signed.Body, r.envelope.Unknown[bodyHashMember]
	if len(body) > MaxSessionBodySize {
		return Errorf(PayloadTooLarge, "the request body is larger than %d bytes", MaxSessionBodySize)
	}
	if err := require("envelope.", member{bodyHashMember, !absent(signed)}); err != nil {
		return err
	}
	var hash Digest
	if err := decode(signed, &hash, "envelope."+bodyHashMember, InvalidParams); err != nil {
		return err
	}
	if hash != sha256.Sum256(body) {
		return Errorf(InvalidParams, "envelope.%s is not the SHA-256 of the body as it was sent", bodyHashMember)
	}
	if err := checkShape(body); err != nil {
		return err
	}
	return decode(bytes.TrimPrefix(body, byteOrderMark), into, "body", InvalidParams, strict)
}

func (r *Request) readSessionRef() error {
	if !absent(r.envelope.Params) {
		if err := decode(r.envelope.Params, &r.Join, "params", InvalidParams, strict); err != nil {
			return err
		}
	}
	switch j := r.Join; {
	case j.ID != nil && *j.ID != r.SessionID:
		return Errorf(InvalidParams, "params.session_id is not the session in the path")
	case r.Action != JoinSession:
		return nil
	case len(j.Token) != JoinTokenSize:
		return Errorf(InvalidParams, "params.join_token must be %d bytes, not %d", JoinTokenSize, len(j.Token))
	case j.Answered < 0 || j.Answered == 0 && !absent(j.Reply):
		return Errorf(InvalidParams, "params.answered must be the number of the command that params.reply answers")
	}
	return nil
}

// readUserShares reads how many devices are to join a job on an existing key.
func (r *Request) readUserShares() error {
	r.UserShares, r.Wait = r.envelope.UserShares, DeviceWait
	if r.UserShares < 0 || r.UserShares > MaxGroupSize {
		return Errorf(InvalidParams, "envelope.user_shares must be from 0 to %d", MaxGroupSize)
	}
	return nil
}
